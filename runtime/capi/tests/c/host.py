"""The shared library from ctypes, in this process and in workers. Its path is the argument."""

import multiprocessing
import sys
from ctypes import CDLL, CFUNCTYPE, Structure, byref, c_char_p, c_int32, c_size_t, c_void_p, sizeof

Callback = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)


class TypeOptions(Structure):
    _fields_ = [("name", c_char_p), ("data", c_void_p), ("trace", Callback), ("destroy", Callback)]


class Node(Structure):
    _fields_ = [("next", c_void_p), ("number", c_size_t)]


library = CDLL(sys.argv[1])
for name, result, arguments in [
    ("open", c_void_p, [c_void_p, c_size_t]),
    ("type_new", c_void_p, [c_void_p, c_void_p, c_size_t]),
    ("alloc", c_void_p, [c_void_p, c_void_p, c_size_t]),
    ("trace", None, [c_void_p, c_void_p]),
    ("handle_new", c_void_p, [c_void_p, c_void_p]),
    ("collect", c_int32, [c_void_p]),
    ("close", c_int32, [c_void_p]),
    ("error_message", c_char_p, []),
]:
    function = getattr(library, "reprieve_" + name)
    function.restype, function.argtypes = result, arguments

destroyed = []
options = TypeOptions(
    name=b"node",
    trace=Callback(lambda tracer, node, _: library.reprieve_trace(tracer, Node.from_address(node).next)),
    destroy=Callback(lambda heap, node, _: destroyed.append(Node.from_address(node).number)),
)


def open_heap():
    heap = library.reprieve_open(None, 0)
    return heap, library.reprieve_type_new(heap, byref(options), sizeof(options))


def keep_the_even(heap, node_type, count):
    """Returns the numbers of the nodes that a collection frees."""
    destroyed.clear()
    kept = None
    for number in range(count):
        address = library.reprieve_alloc(heap, node_type, sizeof(Node))
        node = Node.from_address(address)
        node.next, node.number = kept, number
        kept = kept if number % 2 else address
    assert library.reprieve_handle_new(heap, kept)
    assert library.reprieve_collect(heap) == 0
    return sorted(destroyed)


def in_a_new_heap(count):
    heap, node_type = open_heap()
    freed = keep_the_even(heap, node_type, count)
    assert library.reprieve_close(heap) == 0 and len(destroyed) == count
    return freed


def in_the_inherited_heap(count):
    return keep_the_even(*inherited, count)


if __name__ == "__main__":
    inherited = open_heap()
    counts = [10, 200, 3000]
    odd = [list(range(1, count, 2)) for count in counts]
    assert list(map(in_the_inherited_heap, counts)) == odd
    for method, work in [("fork", in_the_inherited_heap), ("fork", in_a_new_heap), ("spawn", in_a_new_heap)]:
        with multiprocessing.get_context(method).Pool(2) as workers:
            assert workers.map(work, counts) == odd
    assert library.reprieve_alloc(inherited[0], None, 8) is None
    assert library.reprieve_error_message() == b"reprieve_alloc: `type` is NULL"
    assert library.reprieve_close(inherited[0]) == 0
