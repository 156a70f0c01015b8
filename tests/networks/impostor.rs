//! A worker written from `proto/` alone, which can say what a real one would not.

use prost::Message;
use quorate_net::wire::piece::Kind as PieceKind;
use quorate_net::wire::{Body, Frame, Greeting, Piece, Reply, Tally};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use packets::link_client::LinkClient;
use packets::{Packet, Ready};

#[allow(clippy::all, dead_code)]
mod packets {
    tonic::include_proto!("quorate.link.v1");
}

pub use packets::Hello;
pub use packets::packet::Kind;

pub fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

pub fn hello(name: &str) -> Hello {
    Hello {
        version: 1,
        name: name.into(),
        greeting: Some(Greeting {
            token: 7,
            ..Greeting::default()
        }),
        ..Hello::default()
    }
}

pub struct Impostor {
    outgoing: UnboundedSender<Packet>,
    incoming: Streaming<Packet>,
    sent: u64,
    runtime: Runtime,
}

impl Impostor {
    pub fn call(address: &str, first: Kind) -> Result<Self, tonic::Code> {
        let (runtime, (outgoing, queue)) = (runtime(), unbounded_channel());
        outgoing.send(Packet { kind: Some(first) }).unwrap();
        let opened = runtime.block_on(async {
            let mut client = LinkClient::connect(format!("http://{address}"))
                .await
                .unwrap();
            client.open(UnboundedReceiverStream::new(queue)).await
        });
        Ok(Self {
            incoming: opened.map_err(|status| status.code())?.into_inner(),
            outgoing,
            sent: 0,
            runtime,
        })
    }

    pub fn join(address: &str, name: &str) -> Self {
        let mut impostor = Self::call(address, Kind::Hello(hello(name))).unwrap();
        assert!(matches!(impostor.next(), Some(Kind::Welcome(_))));
        impostor
    }

    /// The job, as a worker receives it.
    pub fn job_of(address: &str) -> String {
        match Self::call(address, Kind::Hello(hello("curious")))
            .unwrap()
            .next()
        {
            Some(Kind::Welcome(welcome)) => welcome.job,
            other => panic!("{other:?} came in place of a welcome"),
        }
    }

    fn next(&mut self) -> Option<Kind> {
        self.runtime.block_on(self.incoming.message()).ok()??.kind
    }

    /// Passes over all else until a refusal comes, and gives its reason.
    pub fn refusal(mut self) -> String {
        loop {
            if let Kind::Refusal(refusal) = self.next().expect("no refusal came") {
                return refusal.reason;
            }
        }
    }

    /// Reads until the other side hangs up.
    pub fn hear_out(mut self) {
        while self.next().is_some() {}
    }

    pub fn send(&self, kind: Kind) {
        self.outgoing.send(Packet { kind: Some(kind) }).unwrap();
    }

    pub fn send_frame(&mut self, data: Vec<u8>) {
        self.sent += 1;
        self.send(Kind::Piece(Piece {
            kind: PieceKind::Whole.into(),
            number: self.sent,
            data: data.into(),
            ..Piece::default()
        }));
    }

    fn next_frame(&mut self) -> bytes::Bytes {
        loop {
            match self.next().expect("no frame came") {
                Kind::Piece(piece) if piece.kind() == PieceKind::Whole => return piece.data,
                _ => {}
            }
        }
    }

    /// Gets ready, and answers the first call with the sums that `make` gives for the length asked.
    pub fn answer_first_call(&mut self, make: fn(usize) -> Vec<f64>) {
        self.send_frame(Ready::default().encode_to_vec());
        let (_start, call) = (self.next_frame(), self.next_frame());
        let Some(Body::Call(call)) = Frame::decode(call).unwrap().body else {
            panic!("no call came");
        };
        let tallies = call.asks.iter().map(|ask| Tally {
            sums: make(ask.sums as usize),
            ..Tally::default()
        });
        let reply = Reply {
            tallies: tallies.collect(),
            ..Reply::default()
        };
        self.send_frame(
            Frame {
                body: Some(Body::Reply(reply)),
            }
            .encode_to_vec(),
        );
    }
}
