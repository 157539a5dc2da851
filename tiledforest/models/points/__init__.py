"""Strings of points along edges, linked afterwards. It finds outlines, not centrelines.

After Chai, Schmidt and Heipke, "Detecting linear features by spatial point processes". Equations
and sections are that paper's.
"""
