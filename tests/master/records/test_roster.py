from codedinv.master.records.roster import Roster
from codedinv.protocol.host.resources import PROGRAM_BYTES
from codedinv.protocol.wire.messages import Hello

GB = 10**9


def test_workers_divide_the_memory_that_they_share():
    roster = Roster()

    def join(host, memory, host_memory, group=""):
        peer = len(roster.known)
        hello = Hello("worker", "test", str(peer), host, 1, memory, host_memory, group)
        return roster.join(peer, "w", hello, bytes, 0)

    bare = [join("a", 64 * GB, 64 * GB) for _ in range(2)]
    in_one_container = [join("b", 8 * GB, 64 * GB, "7") for _ in range(2)]
    in_its_own = join("b", 8 * GB, 64 * GB, "8")
    shares = [roster.memory_of(w) + PROGRAM_BYTES for w in (*bare, *in_one_container, in_its_own)]
    assert shares == [32 * GB, 32 * GB, 4 * GB, 4 * GB, 8 * GB]
    assert roster.memory_of(join("b", 50 * GB, 0)) == 50 * GB  # as given by --memory
    roster.leave(in_one_container[0].peer, 0)
    assert roster.memory_of(in_one_container[1]) + PROGRAM_BYTES == 8 * GB
