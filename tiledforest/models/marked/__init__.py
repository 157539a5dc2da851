"""What the rectangles, candy and points models share: loose objects, linked afterwards."""
