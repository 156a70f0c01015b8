use bytes::Bytes;
use proptest::prelude::*;

use super::*;

/// Two nodes with one session.
struct Pair([Sessions; 2]);

fn node(token: u64) -> Sessions {
    let mut sessions = Sessions::default();
    sessions.open(token, 0.0);
    sessions
}

impl Pair {
    fn new() -> Self {
        let mut pair = Self([node(1), node(2)]);
        pair.connect();
        pair
    }

    /// Loses all that is in flight, and opens a new connection.
    fn connect(&mut self) {
        for side in &mut self.0 {
            side.lose(0, 0.0, "cut".into());
            while side.transmit().is_some() {}
        }
        let [dialler, listener] = &mut self.0;
        listener.meet(0, &dialler.greeting(0));
        dialler.meet(0, &listener.greeting(0));
    }

    fn carry_one(&mut self, from: usize) -> bool {
        let piece = self.0[from].transmit();
        piece
            .map(|(_, piece)| self.0[1 - from].hear(0, piece))
            .is_some()
    }

    fn carry_all(&mut self) {
        while self.carry_one(0) | self.carry_one(1) {}
    }

    fn received(&mut self, side: usize) -> Vec<Result<Bytes, String>> {
        std::iter::from_fn(|| Some(self.0[side].take(|_| true)?.frame)).collect()
    }
}

proptest! {
    #[test]
    fn frames_arrive_once_and_in_order_however_connections_drop(
        steps in prop::collection::vec((0..8_u8, 0..2_usize), 0..200),
    ) {
        let (mut pair, mut sent) = (Pair::new(), [Vec::new(), Vec::new()]);
        for (number, (step, side)) in steps.into_iter().enumerate() {
            match step {
                0 => pair.connect(),
                1..4 => {
                    let frame = Bytes::from(vec![number as u8; number % 5]);
                    pair.0[side].send(0, frame.clone());
                    sent[side].push(Ok(frame));
                }
                _ => drop(pair.carry_one(side)),
            }
        }
        pair.carry_all();
        prop_assert_eq!([pair.received(1), pair.received(0)], sent);
    }

    #[test]
    fn no_pieces_upset_a_session(
        pieces in prop::collection::vec((-1..7_i32, edgy(), edgy(), edgy()), 0..20),
        (token, received, attempt) in (edgy(), edgy(), edgy()),
    ) {
        let [mut side, _] = Pair::new().0;
        side.send(0, Bytes::from_static(b"call"));
        side.meet(0, &Greeting { token, known: 1, received, attempt });
        for (kind, number, received, attempt) in pieces {
            side.hear(0, Piece { kind, number, received, attempt, data: Bytes::from_static(b"\xff") });
        }
        side.begin();
        let deliveries = Vec::from_iter(std::iter::from_fn(|| side.take(|_| true)));
        let endings = deliveries.iter().filter(|delivery| delivery.frame.is_err()).count();
        prop_assert_eq!(endings, usize::from(side.ports()[0].has_ended()));
    }
}

fn edgy() -> impl Strategy<Value = u64> {
    prop_oneof![8 => 0..3_u64, 1 => Just(u64::MAX), 1 => Just(LAST_ATTEMPT - 1)]
}

#[test]
fn a_long_frame_goes_on_where_the_connection_dropped() {
    let (mut pair, frame) = (
        Pair::new(),
        Bytes::from_iter((0..3 * LARGEST_PIECE).map(|k| (k % 251) as u8)),
    );
    pair.0[0].send(0, frame.clone());
    for _ in 0..3 {
        pair.connect();
        pair.carry_one(0);
    }
    assert!(pair.received(1) == [Ok(frame)]);
}

#[test]
fn a_stream_that_flows_one_way_is_not_kept_for_ever() {
    let mut pair = Pair::new();
    for _ in 0..1000 {
        pair.0[0].send(0, Bytes::from_static(b"progress"));
        pair.carry_all();
    }
    assert!(pair.0[0].ports[0].ledger.unacknowledged().count() < 32);
}

#[test]
fn a_new_process_starts_a_new_attempt_in_which_no_old_frame_arrives() {
    for restarted in 0..2 {
        let (mut pair, survivor) = (Pair::new(), 1 - restarted);
        pair.0[restarted].send(0, Bytes::from_static(b"old"));
        pair.carry_all();
        pair.0[survivor].send(0, Bytes::from_static(b"old"));
        pair.0[restarted] = node(3);
        pair.connect();
        pair.0[survivor].send(0, Bytes::from_static(b"late"));
        assert!(pair.0[survivor].is_superseded() && pair.0[survivor].is_muted());
        for side in &mut pair.0 {
            assert_eq!(side.begin(), 1);
            side.send(0, Bytes::from_static(b"new"));
        }
        pair.carry_all();
        for side in 0..2 {
            assert_eq!(pair.received(side), [Ok(Bytes::from_static(b"new"))]);
        }
    }
}

#[test]
fn a_goodbye_comes_after_the_last_frame_and_settles_the_session() {
    let mut pair = Pair::new();
    pair.0[0].send(0, Bytes::from_static(b"finish"));
    pair.0[0].leave("done");
    pair.connect();
    assert!(!pair.0[0].ports()[0].is_settled());
    pair.carry_all();
    assert!(pair.0[0].ports()[0].is_settled());
    assert_eq!(
        pair.received(1),
        [Ok(Bytes::from_static(b"finish")), Err("done".into())]
    );
}

#[test]
fn a_peer_that_restarts_as_the_run_ends_is_handed_the_result() {
    let mut pair = Pair::new();
    assert!(pair.0[0].share_result(Ok("{}".into())).is_ok());
    pair.0[0].leave(FINISHED);
    pair.0[1] = node(3);
    pair.connect();
    pair.carry_all();
    pair.0[1].begin();
    assert_eq!(pair.received(1), [Err(FINISHED.into())]);
    assert_eq!(
        pair.0[1].share_result(Err(Fault::new(FINISHED))).unwrap(),
        "{}"
    );
    assert!(
        pair.0[1]
            .share_result(Err(Fault::new("its own fault")))
            .is_err()
    );
}

#[test]
fn a_lost_peer_is_given_up_only_after_the_whole_wait() {
    let [mut side, _] = Pair::new().0;
    side.lose(0, 10.0, "reset".into());
    side.lose(0, 14.0, "refused".into());
    side.expire(0, 14.9, 5.0);
    assert!(!side.ports()[0].has_ended());
    side.expire(0, 15.0, 5.0);
    assert!(
        side.ports()[0]
            .ending()
            .unwrap()
            .starts_with("no connection for 5 s (refused)")
    );
}

#[test]
fn a_frame_over_the_limit_is_neither_sent_nor_gathered() {
    let is_refusal = |frames: Vec<Result<Bytes, String>>| matches!(&frames[..], [Err(reason)] if reason.contains("limit of 1024 MiB"));
    let mut pair = Pair::new();
    pair.0[0].send(0, vec![0; LARGEST_FRAME + 1].into());
    pair.carry_all();
    assert!(is_refusal(pair.received(0)) && pair.received(1).is_empty());

    let (mut pair, data) = (Pair::new(), Bytes::from(vec![0; LARGEST_PIECE]));
    for number in 1..=(LARGEST_FRAME / LARGEST_PIECE + 1) as u64 {
        assert!(pair.received(1).is_empty());
        let (kind, data) = (Kind::Part.into(), data.clone());
        pair.0[1].hear(
            0,
            Piece {
                kind,
                number,
                data,
                ..Piece::default()
            },
        );
    }
    assert!(is_refusal(pair.received(1)));
}
