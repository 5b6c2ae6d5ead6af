"""The method as published, on the same evaluation layer, classifier and filter."""
