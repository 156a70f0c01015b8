"""A worker for `fit --loss logistic` that shares no code with Quorate. It follows `proto/` and
`docs/internals/protocol.md`, and needs only gRPC and the modules that protoc makes.

Usage: plain_worker.py MASTER FILE.csv NAME

It takes number columns and Newton's method, and does not dial again.
"""

import csv
import json
import math
import queue
import secrets
import sys

import grpc
from frames_pb2 import Fact, Failure, Frame, Reply, Tally
from link_pb2 import Hello, Packet, Ready
from link_pb2_grpc import LinkStub
from session_pb2 import Greeting, Piece

LARGEST_PIECE = 1 << 20


class Session:
    def __init__(self, address, name):
        self.outbox, self.sent, self.received, self.frame_bytes = queue.Queue(), 0, 0, 0
        greeting = Greeting(token=secrets.randbits(63) + 1)
        self.outbox.put(Packet(hello=Hello(version=1, name=name, greeting=greeting)))
        self.inbox = LinkStub(grpc.insecure_channel(address)).Open(iter(self.outbox.get, None))
        first = next(self.inbox)
        if first.HasField("refusal"):
            raise SystemExit(first.refusal.reason)
        self.job, self.attempt = json.loads(first.welcome.job), first.welcome.greeting.attempt

    def post(self, kind, data=b""):
        is_numbered = kind in (Piece.WHOLE, Piece.PART, Piece.GOODBYE)
        self.sent += is_numbered
        piece = Piece(kind=kind, received=self.received, attempt=self.attempt, data=data)
        piece.number = self.sent if is_numbered else 0
        self.outbox.put(Packet(piece=piece))

    def send(self, message):
        data = message.SerializeToString()
        while len(data) > LARGEST_PIECE:
            self.post(Piece.PART, data[:LARGEST_PIECE])
            data = data[LARGEST_PIECE:]
        self.post(Piece.WHOLE, data)

    def frames(self):
        """Ends with the master's goodbye."""
        frame = b""
        for packet in self.inbox:
            if packet.HasField("refusal"):
                raise SystemExit(packet.refusal.reason)
            piece = packet.piece
            if piece.kind == Piece.PROBE:
                self.post(Piece.ECHO)
            if piece.number != self.received + 1:
                continue
            self.received += 1
            if piece.kind == Piece.GOODBYE:
                return
            frame += piece.data
            if piece.kind == Piece.WHOLE:
                yield frame
                frame = b""

    def close(self):
        self.post(Piece.GOODBYE)
        for packet in self.inbox:
            if packet.piece.received == self.sent:
                break
        self.outbox.put(None)


def dot(left, right):
    return math.fsum(a * b for a, b in zip(left, right, strict=True))


class Site:
    """Each task is a method, under the name that `Ask` gives it."""

    def __init__(self, name, path, target):
        with open(path, newline="") as file:
            self.table = list(csv.DictReader(file))
        self.name, self.labels = name, [row.pop(target) for row in self.table]

    def fit_describe(self, _):
        facts = [["table", self.name], *(["number", column] for column in self.table[0])]
        facts += [["label", label, self.name] for label in sorted(set(self.labels))]
        return Tally(sums=[len(self.table), 0], facts=[Fact(words=words) for words in facts])

    def fit_measure(self, task):
        self.y = [list(task.labels).index(label) for label in self.labels]
        self.features = [[float(row[c.name]) for row in self.table] for c in task.columns]
        sums = []
        for x in [[1] * len(self.y), self.y, [], [], *self.features]:
            sums += [sum(value != 0 for value in x), math.fsum(x), 0, 0, dot(x, x), 0, 0]
        return Tally(sums=sums)

    def fit_prepare(self, task):
        self.weight = 1 / task.pooled_weight
        self.columns = [[1] * len(self.y)]
        for k, centre, scale in zip(task.features, task.centre, task.scale, strict=True):
            self.columns.append([(x - centre) / scale for x in self.features[k]])
        return Tally()

    def predictors(self, point):
        return [dot(row, point) for row in zip(*self.columns, strict=True)]

    def value(self, etas):
        losses = [max(eta, 0) + math.log1p(math.exp(-abs(eta))) for eta in etas]
        return self.weight * (math.fsum(losses) - dot(etas, self.y))

    def evaluate(self, task):
        etas = self.predictors(task.point)
        chances = [(1 + math.tanh(eta / 2)) / 2 for eta in etas]
        slopes = [self.weight * (p - y) for p, y in zip(chances, self.y, strict=True)]

        def hessian(j, k):
            curved = [p * (1 - p) * x for p, x in zip(chances, self.columns[j], strict=True)]
            return self.weight * dot(curved, self.columns[k])

        sums = [self.value(etas), *(dot(slopes, column) for column in self.columns)]
        sums += [hessian(k, k) for k in range(len(self.columns)) if task.diagonal]
        sums += [hessian(j, k) for j in task.columns for k in task.columns if k <= j]
        return Tally(sums=sums)

    def evaluate_along(self, task):
        pairs = list(zip(self.predictors(task.point), self.predictors(task.direction), strict=True))
        values = [self.value([eta + t * change for eta, change in pairs]) for t in task.steps]
        return Tally(sums=[min(value, 1e300) for value in values])


def main(address, path, name):
    session = Session(address, name)
    site = Site(name, path, session.job["verb"]["fit"]["target"])
    session.send(Ready())
    frames, received, status = session.frames(), 0, 1
    next(frames)  # Start, which is empty with a hub.
    for data in frames:
        frame, received = Frame.FromString(data), received + len(data)
        if frame.HasField("call"):
            tasks = [(ask, ask.WhichOneof("task")) for ask in frame.call.asks]
            if unknown := [kind for _, kind in tasks if not hasattr(site, kind)]:
                session.send(Frame(failure=Failure(worker=name, message=f"cannot {unknown[0]}")))
                continue
            tallies = [getattr(site, kind)(getattr(ask, kind)) for ask, kind in tasks]
            session.send(Frame(reply=Reply(tallies=tallies, bytes=received)))
        elif frame.HasField("finish"):
            print(frame.finish.result)
            status = 0
    session.close()
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
