import numpy as np

from wfst_asr.train.threshold import best_threshold


def test_the_threshold_leaves_the_usual_one_only_as_far_as_the_clips_demand():
    inside = np.arange(40) < 20

    def chosen(highest_inside, lowest_outside):
        own = np.linspace(0, highest_inside, 20), np.linspace(lowest_outside, 90, 20)
        return best_threshold(np.concatenate(own), inside, 15.0)

    assert chosen(10, 30) == 15
    assert 28 < chosen(30, 40) < 32
    assert 5 < best_threshold(np.repeat([2.0, 6.0], 20), inside, 15.0) < 6
