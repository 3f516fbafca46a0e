"""A region's windows in turn: how far each looks ahead, what is kept between them, and the seats that are free."""
