"""Module paths that were released before the modules had their present folders."""

HOMES = {
    "archive": "support.archive",
    "episode": "episodes.episode",
    "equilibria": "equilibrium.search",
    "gfqne": "equilibrium.agent",
    "heuristics": "policies.heuristics",
    "idm": "policies.idm",
    "keyboard": "policies.keyboard",
    "learning.weights": "policies.weights",
    "lineup": "lineups.lineup",
    "opponents": "learning.opponents",
    "policy": "policies.interface",
    "progress": "support.progress",
    "recording": "episodes.recording",
    "registry": "lineups.registry",
    "run_folder": "support.run_folder",
    "shield": "equilibrium.shield",
    "single_car": "learning.single_car",
    "text_table": "support.tables",
}
