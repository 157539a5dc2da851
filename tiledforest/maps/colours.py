"""The colours that all maps share."""

CENTRELINE, CHANNEL, LAKE = "#125aa8", "#62b2ea", "#b4d8f3"
OUTLET, UPSTREAM, PINNED = "#e4572e", "#ffb400", "#c2185b"
INK, FAINT, GROUND = "#2b3038", "#858b94", "#a6761d"
CULVERT, REVIEW, BARRIER, GIVEN = "#d9820b", "#a020c0", "#e00000", "#00a651"
RAMP = ["#3fa9e0", "#2487d4", "#1565c0", "#2f45b0", "#3b268f", "#2a0f5c"]  # low to high
CLASSES = ["#1565c0", "#1b9e77", "#7b3fb0", "#a6761d", "#00acc1", "#d95f9b", "#5b6b1a", "#2b3038"]
