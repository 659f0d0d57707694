"""The public functions: each checks its arguments and joins the layers below."""
