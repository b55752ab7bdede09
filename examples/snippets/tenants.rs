//! A server on multi-threaded tokio: a thousand tenants with quotas, and one buffer pool for all.
//!
//! Some requests are cancelled halfway, and one tenant hoards. Only that one fails.

#![forbid(unsafe_code)]

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use reprieve::{
    GcBox, GcVec, Lease, Mutator, OutOfMemory, OutOfMemoryCause, Pool, Root, Runtime, Sandbox,
};
use tokio::sync::{mpsc, oneshot};

const TENANTS: usize = 1000;
const REQUESTS: usize = 60;
const QUOTA: usize = 256 << 10;
const HOARDER: usize = 666;

static PAGES: LazyLock<Pool<GcBox<'static, [u8]>>> = LazyLock::new(|| {
    Pool::builder()
        .name("pages")
        .build(|m| m.alloc_bytes(16 << 10))
});

struct Request {
    /// The size of the entry to add to the tenant's history.
    bytes: usize,
    /// The body arrives later, and may never.
    body: oneshot::Receiver<u8>,
    reply: oneshot::Sender<Result<(), OutOfMemory>>,
}

/// Stands for a tenant's VM.
struct Tenant {
    sandbox: Sandbox,
    history: Root<GcVec<'static, GcBox<'static, [u8]>>>,
    /// How many entries its script keeps.
    keeps: usize,
}

fn inside<R>(sandbox: &Sandbox, work: impl FnOnce(&mut Mutator) -> R) -> R {
    sandbox.run(|| Runtime::global().with_mutator(work))
}

impl Tenant {
    fn new(id: usize) -> Self {
        let sandbox = Sandbox::new(&format!("tenant {id}"), QUOTA);
        let history = inside(&sandbox, |m| m.root(GcVec::<GcBox<[u8]>>::new()));
        let keeps = if id == HOARDER { usize::MAX } else { 4 };
        Self {
            sandbox,
            history,
            keeps,
        }
    }

    async fn handle(
        &mut self,
        bytes: usize,
        body: oneshot::Receiver<u8>,
    ) -> Result<(), OutOfMemory> {
        let mut page = inside(&self.sandbox, |m| PAGES.lease(m).map(Lease::root))?;
        let body = body.await.unwrap_or_default();
        inside(&self.sandbox, |m| {
            page.get_mut(m).fill(body);
            let history = self.history.get_mut(m);
            if history.len() == self.keeps {
                history.remove(0);
            }
            history.push(m, m.alloc_bytes(bytes)?)
        })
    }

    async fn serve(mut self, mut requests: mpsc::Receiver<Request>) {
        while let Some(Request {
            bytes,
            body,
            mut reply,
        }) = requests.recv().await
        {
            tokio::select! {
                biased;
                outcome = self.handle(bytes, body) => drop(reply.send(outcome)),
                // The handler is dropped where it waits, with no mutator at hand. Its page goes back.
                () = reply.closed() => {}
            }
        }
    }
}

/// Sends one tenant its requests, and returns the causes of those that failed.
async fn client(id: usize) -> Vec<OutOfMemoryCause> {
    let (requests, inbox) = mpsc::channel(1);
    let server = tokio::spawn(Tenant::new(id).serve(inbox));
    let (mut failures, mut unsent) = (Vec::new(), Vec::new());
    for n in 0..REQUESTS {
        let ((send_body, body), (reply, answer)) = (oneshot::channel(), oneshot::channel());
        let bytes = if id == HOARDER { QUOTA / 2 } else { 2000 };
        requests
            .send(Request { bytes, body, reply })
            .await
            .expect("the tenant is serving");
        if n % 10 == 3 {
            // The client goes away before it has sent the body.
            unsent.push(send_body);
            continue;
        }
        tokio::task::yield_now().await;
        // A request that has failed already no longer listens.
        let _ = send_body.send(n as u8);
        let outcome = answer
            .await
            .expect("every request that is not cancelled is answered");
        failures.extend(outcome.err().map(|error| error.cause()));
    }
    drop(requests);
    server.await.expect("the tenant does not panic");
    failures
}

#[tokio::main(flavor = "multi_thread", worker_threads = 4)]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    static FAULTS: AtomicUsize = AtomicUsize::new(0);
    let builder = Runtime::builder().heap_limit(512 << 20).strict_limit(true);
    let runtime = builder
        .on_fault(|fault| {
            eprintln!("{fault}");
            FAULTS.fetch_add(1, Relaxed);
        })
        .init()?;

    let clients: Vec<_> = (0..TENANTS).map(|id| tokio::spawn(client(id))).collect();
    let mut failed = BTreeSet::new();
    for (id, client) in clients.into_iter().enumerate() {
        for cause in client.await? {
            assert_eq!(cause, OutOfMemoryCause::Quota);
            failed.insert(id);
        }
    }

    let (heap, pages) = (runtime.stats(), PAGES.stats());
    let reused = pages.taken() as f64 / pages.gets() as f64;
    println!("Tenants that failed: {failed:?}");
    println!(
        "{:.1} % of {} gets reused a page",
        reused * 100.0,
        pages.gets()
    );
    println!(
        "{} collections, the longest of {:.1?}",
        heap.collections, heap.longest_pause
    );
    assert_eq!(failed, BTreeSet::from([HOARDER]));
    assert!(reused > 0.95 && heap.collections > 0);
    assert_eq!(FAULTS.load(Relaxed), 0, "a pause stalled");
    Ok(())
}
