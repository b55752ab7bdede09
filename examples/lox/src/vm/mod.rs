//! The virtual machine: its public face here, and its parts in the modules below.
//!
//! [`state`] is the one root. [`dispatch`] runs code under `&Mutator` until it needs a collection or
//! the host; [`driver`] has `&mut Mutator`, does what was needed, and starts it again.

mod builtins;
mod class;
mod collections;
mod dispatch;
mod driver;
mod exit;
mod function;
pub(crate) mod host;
mod loader;
mod native;
mod pool;
mod shape;
mod site;
mod state;
mod strings;
mod text;
mod value;
mod weak;

use std::fmt::{self, Debug, Formatter};
use std::io::{self, Write};
use std::rc::Rc;

use reprieve::{Mutator, Root, Sandbox};

use self::exit::{Call, Fault};
use self::host::{Owner, Value};
use self::native::HostFunction;
use self::state::{Slot, State};
use crate::error::Error;
use crate::{source, syntax};

/// Configures a [`Vm`].
#[must_use]
pub struct Builder {
    output: Box<dyn Write>,
    functions: Vec<Rc<HostFunction>>,
    quota: Option<usize>,
}

impl Builder {
    /// Sends what scripts print to `output` instead of standard output.
    ///
    /// It is flushed before a host function runs and when [`Vm::run`] or [`Vm::call`] returns.
    /// Other threads may collect while it blocks.
    pub fn output(mut self, output: impl Write + 'static) -> Self {
        self.output = Box::new(output);
        self
    }

    /// Defines a global function of `arity` parameters, replacing any other of that name.
    ///
    /// The function may collect, block, and call back into the script with [`Vm::call`]. An error
    /// that it returns stops the script.
    pub fn function(
        mut self,
        name: &str,
        arity: u8,
        body: impl Fn(&mut Vm, &mut Mutator, &[Value]) -> Result<Value, Error> + 'static,
    ) -> Self {
        let (name, body) = (name.into(), Box::new(body));
        let function = HostFunction { name, arity, body };
        self.functions.push(Rc::new(function));
        self
    }

    /// Runs the VM in a [`Sandbox`] of its own, whose live data may take `bytes`.
    ///
    /// A script that keeps more fails with a runtime error, and other VMs go on. The VM's pools
    /// then give no reprieves, since no sandbox pays for what only a pool holds.
    ///
    /// A VM that is over its quota still runs a script without string literals or functions, such as
    /// `cache = nil;`.
    pub fn quota(mut self, bytes: usize) -> Self {
        self.quota = Some(bytes);
        self
    }

    /// Makes the VM, which stays on this thread.
    pub fn build(self, m: &Mutator) -> Vm {
        let mut state = State::default();
        native::define_globals(&mut state.globals, &self.functions);
        let sandbox = self.quota.map(|quota| Sandbox::new("lox", quota));
        Vm {
            state: within(sandbox.clone(), || m.root(state)),
            sandbox,
            functions: self.functions,
            output: self.output,
            owner: Owner::unique(),
            first_free: Slot::BOTTOM,
            depth: 0,
        }
    }
}

fn within<R>(sandbox: Option<Sandbox>, work: impl FnOnce() -> R) -> R {
    match sandbox {
        Some(sandbox) => sandbox.run(work),
        None => work(),
    }
}

/// A Lox interpreter with its own globals. All the VMs of a process share the runtime's heap.
pub struct Vm {
    state: Root<State<'static>>,
    sandbox: Option<Sandbox>,
    functions: Vec<Rc<HostFunction>>,
    output: Box<dyn Write>,
    owner: Owner,
    /// Where on the stack a call from Rust goes: above the arguments of the running native function.
    first_free: Slot,
    /// How many calls from Rust are in progress.
    depth: usize,
}

impl Vm {
    /// The size of the largest script, which bounds the compiler's memory outside the heap.
    pub const MAX_SOURCE_BYTES: usize = source::MAX_BYTES;

    /// Starts with the built-in functions only, printing to standard output.
    pub fn builder() -> Builder {
        Builder {
            output: Box::new(io::stdout()),
            functions: Vec::new(),
            quota: None,
        }
    }

    /// Compiles and runs a script in UTF-8, UTF-16 or UTF-32.
    ///
    /// The globals it defines remain for later scripts. The VM is still usable after any error.
    pub fn run(&mut self, m: &mut Mutator, source: impl AsRef<[u8]>) -> Result<(), Error> {
        let text = source::decode(source.as_ref())?;
        let script = syntax::parse(&text)?;
        let call = self.prepare_call(m, 0)?;
        // Only strings and functions can outlast the script. One without is loaded free of the quota,
        // so that a VM which is over it can still be told to drop its data.
        let may_last = script.has_strings_or_functions();
        within(self.sandbox.clone().filter(|_| may_last), || {
            self.allocate(m, call.base, |state, m| {
                let names = &mut state.globals.names;
                let loaded = loader::load(m, &script, names, &mut state.strings)?;
                Ok(loaded.map(|main| state.stack[call.base] = value::Value::Closure(main)))
            })
        })??;
        drop(script);
        drop(text);
        within(self.sandbox.clone(), || self.finish_call(m, call).map(drop))
    }

    /// Calls a function, a bound method or a class that came from this VM.
    pub fn call(
        &mut self,
        m: &mut Mutator,
        callee: &Value,
        arguments: &[Value],
    ) -> Result<Value, Error> {
        let count = u8::try_from(arguments.len())
            .map_err(|_| Error::runtime("Can't have more than 255 arguments."))?;
        let call = self.prepare_call(m, count)?;
        within(self.sandbox.clone(), || {
            for (offset, value) in [callee].into_iter().chain(arguments).enumerate() {
                self.import(m, call.base + offset, value)?;
            }
            self.finish_call(m, call)
        })
    }

    /// The value of a global variable, if it is defined.
    pub fn global(&self, m: &Mutator, name: &str) -> Option<Value> {
        let value = self.state.get(m).globals.by_name(name)?;
        // What a root of the host's reaches would be free of the quota.
        within(self.sandbox.clone(), || {
            Some(Value::new(m, value, self.owner))
        })
    }

    /// The sandbox of a VM with a [`quota`](Builder::quota), to read its usage or change the quota.
    pub fn sandbox(&self) -> Option<&Sandbox> {
        self.sandbox.as_ref()
    }

    /// Finds room on the stack for a callee and its arguments.
    fn prepare_call(&mut self, m: &Mutator, arguments: u8) -> Result<Call, Fault> {
        let base = self.first_free;
        let call = Call { base, arguments };
        self.state.get_mut(m).stack.reach(call.end())?;
        Ok(call)
    }

    /// Makes the call, and leaves nothing of it on the stack or in the output's buffer.
    fn finish_call(&mut self, m: &mut Mutator, call: Call) -> Result<Value, Error> {
        let outcome = self.enter(m, call).map(|()| self.export(m, call.base));
        self.state.get_mut(m).clear_from(call.base);
        let flushed = self.flush(m);
        outcome.and_then(|value| flushed.map(|()| value))
    }
}

impl Debug for Builder {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}

impl Debug for Vm {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vm").finish_non_exhaustive()
    }
}
