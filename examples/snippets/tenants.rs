//! A server on multi-threaded tokio: a thousand tenants, each with an isolate and a pool of pages.
//!
//! Some requests are cancelled halfway, and one tenant hoards. Only that one fails.

#![forbid(unsafe_code)]

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};

use reprieve::{
    Gc, GcBox, Handle, Isolate, Lease, OutOfMemory, OutOfMemoryCause, Pool, PoolStats, Stats, Trace,
};
use tokio::sync::{mpsc, oneshot};

const TENANTS: usize = 1000;
const REQUESTS: usize = 60;
const LIMIT: usize = 128 << 10;
const HOARDER: usize = 666;

struct Request {
    /// The body arrives later, and may never.
    body: oneshot::Receiver<u8>,
    reply: oneshot::Sender<Result<(), OutOfMemory>>,
}

/// It is made of cells, and still goes from worker to worker with its task.
#[derive(Trace)]
struct Vm<'gc> {
    history: Gc<'gc, RefCell<VecDeque<GcBox<'gc, [u8]>>>>,
    /// How many entries its script keeps.
    keeps: usize,
}

struct Tenant {
    isolate: Isolate,
    vm: Handle<Vm<'static>>,
    pages: Pool<GcBox<'static, [u8]>>,
}

impl Tenant {
    fn new(id: usize) -> Self {
        let builder = Isolate::builder().name(format!("tenant {id}"));
        let builder = builder.heap_limit(LIMIT).strict_limit(true);
        let mut isolate = builder.build().expect("the settings are valid");
        let keeps = if id == HOARDER { usize::MAX } else { 4 };
        let vm = isolate.with_room(|scope| {
            let history = scope.mutator().alloc(RefCell::default())?;
            Ok(scope.keep(Vm { history, keeps }))
        });
        Self {
            isolate,
            vm: vm.expect("an empty VM fits"),
            pages: Pool::new(|m| m.alloc_bytes(4000)),
        }
    }

    async fn handle(&mut self, body: oneshot::Receiver<u8>) -> Result<(), OutOfMemory> {
        let Self { isolate, vm, pages } = self;
        let mut page = isolate.with_room(|scope| scope.pool(pages).lease().map(Lease::root))?;
        let body = body.await.unwrap_or_default();
        isolate.with_room(|scope| {
            let (vm, page) = (scope.get(vm), scope.pool(pages).leased_mut(&mut page));
            page.fill(body);
            let entry = scope.mutator().alloc_slice(page)?;
            let mut history = vm.history.borrow_mut();
            history.push_front(entry);
            history.truncate(vm.keeps);
            Ok(())
        })
    }

    /// The tenant's memory goes back as this returns.
    async fn serve(mut self, mut requests: mpsc::Receiver<Request>) -> (Stats, PoolStats) {
        while let Some(Request { body, mut reply }) = requests.recv().await {
            tokio::select! {
                biased;
                outcome = self.handle(body) => drop(reply.send(outcome)),
                // The handler is dropped where it waits, outside the isolate. Its page goes back.
                () = reply.closed() => {}
            }
        }
        (self.isolate.stats(), self.pages.stats())
    }
}

/// Sends one tenant its requests. Returns the causes of those that failed, and the tenant's last figures.
async fn client(id: usize) -> (Vec<OutOfMemoryCause>, (Stats, PoolStats)) {
    let (requests, inbox) = mpsc::channel(1);
    let server = tokio::spawn(Tenant::new(id).serve(inbox));
    let (mut failures, mut unsent) = (Vec::new(), Vec::new());
    for n in 0..REQUESTS {
        let ((send_body, body), (reply, answer)) = (oneshot::channel(), oneshot::channel());
        let sent = requests.send(Request { body, reply }).await;
        sent.expect("the tenant is serving");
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
    (failures, server.await.expect("the tenant does not panic"))
}

#[tokio::main(flavor = "multi_thread", worker_threads = 4)]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let clients: Vec<_> = (0..TENANTS).map(|id| tokio::spawn(client(id))).collect();
    let (mut failed, mut figures) = (BTreeSet::new(), Vec::new());
    for (id, client) in clients.into_iter().enumerate() {
        let (failures, last) = client.await?;
        for cause in failures {
            assert_eq!(cause, OutOfMemoryCause::HeapFull);
            failed.insert(id);
        }
        figures.push(last);
    }

    let sum = |count: fn(&(Stats, PoolStats)) -> u64| figures.iter().map(count).sum::<u64>();
    let (collections, gets) = (
        sum(|(heap, _)| heap.collections),
        sum(|(_, pages)| pages.gets()),
    );
    let reused = sum(|(_, pages)| pages.taken()) as f64 / gets as f64;
    let longest = figures.iter().map(|(heap, _)| heap.longest_pause).max();
    println!("Tenants that failed: {failed:?}");
    println!("{:.1} % of {gets} gets reused a page", reused * 100.0);
    println!(
        "{collections} collections, the longest of {:.1?}",
        longest.unwrap_or_default()
    );
    assert_eq!(failed, BTreeSet::from([HOARDER]));
    assert!(reused > 0.95 && collections > 0);
    Ok(())
}
