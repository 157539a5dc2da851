"""The Candy model: segments that attract when joined and aligned, and repel when they overlap.

After Stoica, Descombes and Zerubia, "A Gibbs point process for road extraction from remotely
sensed images". Equations and sections are that paper's.
"""
