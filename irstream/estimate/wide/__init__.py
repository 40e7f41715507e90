"""Tables of thousands of columns and more, with no p × p matrix. Start reading at `fit.py`."""
