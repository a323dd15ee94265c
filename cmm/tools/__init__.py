"""Questions about a whole product: its nonzeros, its norm, and the product itself."""
