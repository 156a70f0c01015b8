//! A list reads each file once, as the kernel sees it.

use std::mem::MaybeUninit;
use std::net::TcpListener;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use super::{FILES, THREE_JOBS, THREE_RUNS, as_peers, by_hand, listed, separately, with_jobs};
use crate::support::Scratch;

/// How often any process opens each site's file during `work`.
fn openings(scratch: &Scratch, work: impl FnOnce()) -> Vec<usize> {
    let queue = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).unwrap();
    // Equal events in a row are merged, so those for closing and reading keep two openings apart.
    let events = WatchFlags::OPEN | WatchFlags::ACCESS | WatchFlags::CLOSE;
    let watch = |file| inotify::add_watch(&queue, scratch.path(file), events).unwrap();
    let watches = Vec::from_iter(FILES.split(' ').map(watch));
    work();
    let (mut buffer, mut opened) = ([MaybeUninit::uninit(); 4096], Vec::new());
    let mut reader = inotify::Reader::new(&queue, &mut buffer);
    while let Ok(event) = reader.next() {
        opened.extend(
            event
                .events()
                .contains(inotify::ReadFlags::OPEN)
                .then(|| event.wd()),
        );
    }
    let count = |watch: &i32| opened.iter().filter(|&other| other == watch).count();
    watches.iter().map(count).collect()
}

#[test]
fn two_fits_and_a_pca_read_each_file_once_and_equal_three_runs() {
    let (scratch, mut expected) = (with_jobs(THREE_JOBS), Vec::new());
    let apart = openings(&scratch, || {
        expected = separately(&scratch, &THREE_RUNS, FILES)
    });
    assert!(apart.iter().all(|&count| count >= 3), "{apart:?}");
    for transport in ["grpc", "threads", "sim"] {
        // Checkpoints need a hash of the file.
        for more in [String::new(), format!("--checkpoint {transport}")] {
            let command = format!("quorate run job.toml --json --transport {transport} {more}");
            let run = || assert_eq!(listed(&scratch.run(&command), 0), expected, "{command}");
            assert_eq!(openings(&scratch, run), [1, 1, 1], "{command}");
        }
    }
    let run = || {
        for node in by_hand(&scratch, "--checkpoint own") {
            assert_eq!(listed(&node.wait(), 0), expected);
        }
    };
    assert_eq!(openings(&scratch, run), [1, 1, 1]);
}

#[test]
fn so_do_they_on_a_graph_with_a_master_or_without() {
    let scratch = with_jobs(&format!("graph = 'ring'\n{THREE_JOBS}"));
    let expected = separately(&scratch, &THREE_RUNS, &format!("{FILES} --graph ring"));
    let with_master = || {
        for node in by_hand(&scratch, "") {
            assert_eq!(listed(&node.wait(), 0), expected);
        }
    };
    assert_eq!(openings(&scratch, with_master), [1, 1, 1]);
    let without = || {
        for peer in as_peers(&scratch, "127.0.7.2") {
            // Learning the graph costs rounds and bytes.
            let objective = |result: &serde_json::Value| result["objective"].clone();
            let list = listed(&peer.wait(), 0);
            assert!(
                list.iter()
                    .map(objective)
                    .eq(expected.iter().map(objective))
            );
        }
    };
    assert_eq!(openings(&scratch, without), [1, 1, 1]);
}

#[test]
fn a_lone_job_with_checkpoints_hashes_its_file_once() {
    let scratch = with_jobs("");
    let count = |options| {
        openings(&scratch, || {
            for node in by_hand(&scratch, options) {
                node.wait().result("converged");
            }
        })
    };
    assert_eq!(count("--checkpoint saves"), count(""));
}

#[test]
fn a_standing_site_reads_its_file_once_for_several_masters() {
    let scratch = with_jobs(THREE_JOBS);
    let address = TcpListener::bind("127.0.7.9:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let expected = separately(&scratch, &THREE_RUNS, FILES);
    let run = || {
        let serve = |file| {
            scratch.start(&format!(
                "quorate-worker --serve --master {address} --data {file}"
            ))
        };
        let _sites = Vec::from_iter(FILES.split(' ').map(serve));
        for _ in 0..2 {
            let command =
                format!("quorate-master --listen {address} --workers 3 run job.toml --json");
            assert_eq!(listed(&scratch.run(&command), 0), expected);
        }
    };
    assert_eq!(openings(&scratch, run), [1, 1, 1]);
}
