"""Files of every format become a `Table`: named columns, of which nothing is interpreted yet."""
