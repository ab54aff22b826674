"""What a dynamic game is: players, dynamics, costs and constraints, and their derivatives."""

from .game import Game, Player
from .lq_game import LinearConstraint, LQGame, LQPlayer
from .memory import GameTooLargeError

__all__ = ["Game", "GameTooLargeError", "LQGame", "LQPlayer", "LinearConstraint", "Player"]
