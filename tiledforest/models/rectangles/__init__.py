"""Rectangles between two banks, linked afterwards.

After Schmidt, Rottensteiner, Soergel and Heipke, "Extraction of fluvial networks in lidar data
using marked point processes". Equations and sections are that paper's.
"""
