"""The structural rules, one to a file. `contract` says what a rule is, and `order` lists them."""
