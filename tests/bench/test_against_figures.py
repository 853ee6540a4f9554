from evaluation.bench import against


def test_a_benchmark_with_several_times_is_compared_by_its_worst(monkeypatch, tmp_path):
    def bench(installation, *_):
        worst = 8.0 if installation.folder == tmp_path else 6.0
        return {"ratio": 1, "ms": {"sqlite": 1.0, "postgresql": worst}}

    monkeypatch.setattr(against.Installation, "bench", bench)
    monkeypatch.setattr(against.Installation, "has", lambda *_: True)
    assert against.compare(against.Installation(tmp_path), "issue-100", 2, [])["ratio"] == 0.75
