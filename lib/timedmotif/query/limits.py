"""How large a query may be."""

QUERY_BYTES = 2**20
EDGES = 12
NODES = 32
STATES = 4096  # of one automaton
CLOCKS = 64  # of one automaton
CLAUSES = 20  # WITH and RETURN
ROWS = 2**31 - 1  # in LIMIT
HOPS = 2**31 - 1  # in a path's bounds
NESTING = 100  # of brackets, and of operators
TIED_STEPS = 64  # of a sequence that allows ties, whose transitions grow with the square of its length

TOO_DEEP = f"The query nests more than {NESTING} levels deep, which is the limit. Simplify this part."
