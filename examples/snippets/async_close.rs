//! A destructor that starts async work. It may run on a thread of Reprieve's, where `tokio::spawn` would
//! panic, so the value keeps a handle to the executor.
#![forbid(unsafe_code)]

use std::time::Duration;

use reprieve::{Runtime, Trace};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{Sender, channel};

#[derive(Trace)]
struct Connection {
    #[trace(skip)]
    executor: Handle,
    #[trace(skip)]
    peer: Sender<&'static str>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        assert!(
            Handle::try_current().is_err(),
            "the period's thread is none of tokio's"
        );
        let peer = self.peer.clone();
        self.executor
            .spawn(async move { peer.send("goodbye").await });
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = Runtime::builder()
        .gc_period(Duration::from_millis(10))
        .init()?;
    let (peer, mut messages) = channel(1);
    let executor = Handle::current();
    runtime.with_mutator(|m| m.alloc(Connection { executor, peer }).map(drop))?;
    assert_eq!(messages.recv().await, Some("goodbye"));
    println!("the connection was closed");
    Ok(())
}
