"""Derivatives of plain NumPy code: record one call, and replay it on whole batches.

The function is called once with a stand-in that computes exactly what the plain array would, and
notes each operation on a tape. All later calls get plain arrays. The tape gives values as well as
derivatives, so every plain call checks it at that point, at no further evaluation.
"""
