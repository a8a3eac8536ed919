"""Reading any table, as people save them."""
