from hpcstoch.parallel.streams import Purpose, stream


def test_streams_differ_by_seed_purpose_and_key():
    keys = [
        (7, Purpose.SAMPLE),
        (7, Purpose.SAMPLE, 0),
        (7, Purpose.SAMPLE, 0, 0),
        (7, Purpose.FIT, 0),
        (8, Purpose.SAMPLE, 0),
    ]
    assert len({stream(*key).integers(2**62) for key in keys}) == len(keys)


def test_numpy_still_gives_the_numbers_that_stored_results_were_drawn_from():
    generator = stream(7, Purpose.SAMPLE, 3)
    assert (generator.standard_normal(), generator.random(), generator.permutation(5).tolist()) == (
        0.1354876313448154,
        0.8796122927104741,
        [4, 0, 2, 1, 3],
    )
