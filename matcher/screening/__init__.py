"""Each rider and each driver alone: what could suit them."""
