"""How the cars move, collide and pay."""
