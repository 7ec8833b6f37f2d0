"""Where the rows of an answer go, and how they are spelled: the same from both engines."""
