//! The host's own values in the heap: trait objects, destructors, and charges for outside memory.

#![forbid(unsafe_code)]

use std::error::Error;
use std::sync::mpsc::{self, Sender};

use reprieve::{Charge, Gc, Runtime, Trace, trait_object};

trait Foreign {
    fn describe(&self) -> String;
}
trait_object!(dyn Foreign);

#[derive(Trace)]
struct Connection {
    port: u16,
    /// The collector need not look into this. A skipped field must be `Send + 'static`.
    #[trace(skip)]
    closed: Sender<u16>,
}

impl Foreign for Connection {
    fn describe(&self) -> String {
        format!("connection to port {}", self.port)
    }
}

/// It runs once, after the pause of the collection that finds the object dead.
impl Drop for Connection {
    fn drop(&mut self) {
        let _ = self.closed.send(self.port);
    }
}

/// A small handle to much memory that the heap cannot see. The charge makes it count.
#[derive(Trace)]
struct Texture {
    pixels: Charge,
}

impl Foreign for Texture {
    fn describe(&self) -> String {
        format!("texture of {} bytes", self.pixels.bytes())
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let runtime = Runtime::builder().heap_limit(64 << 20).init()?;
    let mut m = runtime.attach()?;
    let (closed, closed_ports) = mpsc::channel();

    let values: Vec<Gc<dyn Foreign>> = vec![
        Gc::into_dyn(m.alloc(Connection { port: 5432, closed })?),
        Gc::into_dyn(m.alloc(Texture {
            pixels: m.charge(1 << 20)?,
        })?),
    ];
    for value in &values {
        println!("{}", value.describe());
    }
    assert_eq!(
        Gc::downcast::<Connection>(values[0]).map(|connection| connection.port),
        Some(5432)
    );
    assert!(Gc::downcast::<Connection>(values[1]).is_none());
    let values = m.root(values);

    // A gibibyte of textures passes through a heap of 64 MiB, as the charges bring collections about.
    for _ in 0..1024 {
        m.alloc(Texture {
            pixels: m.charge(1 << 20)?,
        })?;
        m.safepoint();
    }
    m.collect();
    assert_eq!(runtime.stats().external_bytes, 1 << 20);
    assert!(closed_ports.try_recv().is_err());

    drop(values);
    m.collect();
    assert_eq!(closed_ports.try_iter().collect::<Vec<_>>(), [5432]);
    assert_eq!(runtime.stats().external_bytes, 0);
    println!("the connection is closed and every charge released");
    Ok(())
}
