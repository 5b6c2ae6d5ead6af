"""`make gpu` is ready for a machine that has one."""

import torch

from comparisons import gpu


def test_without_a_gpu_it_says_so_and_fails(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert "no GPU" in gpu.main()


def test_the_timings_run_with_the_cpu_in_the_place_of_cuda(rough_maps):
    rows = [line.split("|")[2:-1] for line in gpu.table("cpu", 8, 100).splitlines()[2:]]
    assert len(rows) == 5
    assert min(float(cell) for row in rows for cell in row) > 0
