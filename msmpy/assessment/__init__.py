"""How well a model fits its data, and how it compares with a coarser one."""
