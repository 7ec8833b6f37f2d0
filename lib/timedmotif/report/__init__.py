"""explain, why and the HTML report."""
