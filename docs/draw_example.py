"""Draws the README's figure from the bundled example: python docs/draw_example.py"""

from pathlib import Path

import essplan

result = essplan.plan(essplan.example_study({"validation.scenarios": 0}))
essplan.draw(result, "dispatch", day_type="winter").savefig(Path(__file__).with_name("example.png"), dpi=140)
