//! Numbers, acknowledges and keeps the pieces that pass between two processes.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use super::{LARGEST_FRAME, LARGEST_PIECE};
use crate::wire::Piece;
use crate::wire::piece::Kind;

/// Replies carry most acknowledgements. A stream that flows one way gets a note this often.
const ACKNOWLEDGE_EVERY: u64 = 32;

/// No honest peer leaves this much unacknowledged.
const MOST_KEPT: usize = 3 * LARGEST_FRAME;

/// What a piece completes.
pub(super) enum Arrival {
    Nothing,
    Frame(Bytes),
    Goodbye(String),
}

#[derive(Default)]
pub(super) struct Ledger {
    /// The last pieces that were numbered, until they are acknowledged.
    kept: VecDeque<Piece>,
    kept_bytes: usize,
    sent: u64,
    received: u64,
    /// The last value of `received` that went to the peer.
    told: u64,
    partial: BytesMut,
}

fn footprint(piece: &Piece) -> usize {
    size_of::<Piece>() + piece.data.len()
}

pub(super) fn too_large() -> String {
    format!(
        "a message is over the limit of {} MiB. Use fewer variables, or a method that sends no matrix.",
        LARGEST_FRAME >> 20
    )
}

impl Ledger {
    pub(super) fn received(&self) -> u64 {
        self.received
    }

    pub(super) fn all_acknowledged(&self) -> bool {
        self.kept.is_empty()
    }

    pub(super) fn owes_acknowledgement(&self) -> bool {
        self.received - self.told >= ACKNOWLEDGE_EVERY
    }

    /// Numbers a piece and keeps it.
    pub(super) fn number(&mut self, kind: Kind, attempt: u64, data: Bytes) -> Piece {
        self.sent += 1;
        let piece = Piece {
            number: self.sent,
            data,
            ..self.note(kind, attempt)
        };
        self.kept_bytes += footprint(&piece);
        self.kept.push_back(piece.clone());
        piece
    }

    /// A piece that is not kept.
    pub(super) fn note(&mut self, kind: Kind, attempt: u64) -> Piece {
        self.told = self.received;
        Piece {
            kind: kind.into(),
            received: self.received,
            attempt,
            ..Piece::default()
        }
    }

    /// What a new connection must carry first.
    pub(super) fn unacknowledged(&self) -> impl Iterator<Item = Piece> {
        self.kept.iter().cloned()
    }

    /// Lets go of the first `count` pieces.
    pub(super) fn acknowledge(&mut self, count: u64) -> Result<(), String> {
        if count > self.sent {
            return Err("it acknowledged a piece that was never sent".into());
        }
        while let Some(piece) = self.kept.pop_front_if(|piece| piece.number <= count) {
            self.kept_bytes -= footprint(&piece);
        }
        match self.kept_bytes > MOST_KEPT {
            true => Err("it acknowledges nothing".into()),
            false => Ok(()),
        }
    }

    /// Takes a piece once, however often it comes.
    pub(super) fn accept(&mut self, piece: Piece) -> Result<Arrival, String> {
        self.acknowledge(piece.received)?;
        let kind = Kind::try_from(piece.kind).map_err(|_| "a piece is of an unknown kind")?;
        if matches!(kind, Kind::Note | Kind::Probe | Kind::Echo) || piece.number <= self.received {
            return Ok(Arrival::Nothing);
        }
        if piece.number - 1 != self.received {
            return Err("it skipped a piece".into());
        }
        if piece.data.len() > LARGEST_PIECE || self.partial.len() + piece.data.len() > LARGEST_FRAME
        {
            return Err(too_large());
        }
        self.received += 1;
        Ok(match kind {
            Kind::Goodbye => Arrival::Goodbye(String::from_utf8_lossy(&piece.data).into_owned()),
            Kind::Whole if self.partial.is_empty() => Arrival::Frame(piece.data),
            _ => {
                self.partial.extend_from_slice(&piece.data);
                match kind {
                    Kind::Whole => Arrival::Frame(std::mem::take(&mut self.partial).freeze()),
                    _ => Arrival::Nothing,
                }
            }
        })
    }
}
