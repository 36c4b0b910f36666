import tracemalloc

from skhmtsr._acoustic.tying import Tying
from skhmtsr._search.prefix_tree import build_prefix_tree


def test_memory_grows_in_step_with_a_words_length():
    tying, peaks = Tying.from_pdfs([[0], [0], [1], [2]]), []
    for n in 500, 2000:
        tracemalloc.start()
        tree = build_prefix_tree(tying, [[(2, 3) * n], [(2, 3) * n + (3,)]])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(tree.hmms) == 2 * n + 4  # the two words share their nodes
    assert peaks[1] < 6 * peaks[0]
