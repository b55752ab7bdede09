//! Opening, using and closing pools.

use std::cell::{Cell, Ref};
use std::ffi::{c_char, c_void};

use reprieve::Retention;

use crate::activity::{Access, Activity};
use crate::error::{Error, reprieve_status, to_pointer, to_status, watching};
use crate::extensible::{self, Extensible};
use crate::heap::Heap;
use crate::opaque::{reprieve_heap, reprieve_pool};
use crate::pool::{Callbacks, Item, Pool};
use crate::table::Token;

/// A retention: each collection empties the pool, as in Go 1.12 and before.
pub const REPRIEVE_RETENTION_CLEAR: u64 = 1;

/// A retention, and the default: an idle item survives one collection in the victim cache, and the second
/// frees it.
pub const REPRIEVE_RETENTION_VICTIM: u64 = 2;

/// The settings of a pool. Any field may be zero.
#[repr(C)]
pub struct reprieve_pool_options {
    /// What snapshots call the pool. It is copied.
    pub name: *const c_char,
    /// Which collection after its put frees an idle item, from 1 to 256: REPRIEVE_RETENTION_CLEAR,
    /// REPRIEVE_RETENTION_VICTIM or a later one.
    pub retention: u64,
    /// So many items survive any number of collections, unless reprieve_reserve needs their room. The
    /// caps come first.
    pub floor: usize,
    /// The most items that the pool holds. The default is no cap.
    pub max_items: usize,
    /// The most that its items weigh together. It needs `weigh`. The default is no cap.
    pub max_bytes: usize,
    /// Goes to each of the functions below.
    pub data: *mut c_void,
    /// Makes an object of this heap for a get that finds none, or returns NULL.
    pub construct:
        Option<unsafe extern "C" fn(heap: *mut reprieve_heap, data: *mut c_void) -> *mut c_void>,
    /// Runs on each object that is put, so that it keeps nothing of its last user's.
    pub reset: Option<unsafe extern "C" fn(object: *mut c_void, data: *mut c_void)>,
    /// What an object counts for against `max_bytes`. If that is set, it is asked at each put, after `reset`.
    pub weigh: Option<unsafe extern "C" fn(object: *const c_void, data: *mut c_void) -> usize>,
}

// SAFETY: it has only integers and nullable pointers, all of one size.
unsafe impl Extensible for reprieve_pool_options {
    const LEAST_BYTES: usize = 72;
}

fn build(options: &reprieve_pool_options, name: Option<String>) -> Result<Pool, Error> {
    let retention = match options.retention {
        0 | REPRIEVE_RETENTION_VICTIM => Retention::Victim,
        REPRIEVE_RETENTION_CLEAR => Retention::Clear,
        later => u8::try_from(later - 1)
            .map(Retention::Generations)
            .map_err(|_| Error::Invalid("`retention` is above 256"))?,
    };
    let mut builder = reprieve::Pool::<Item>::builder()
        .retention(retention)
        .floor(options.floor);
    if let Some(name) = name {
        builder = builder.name(name);
    }
    if options.max_items > 0 {
        builder = builder.max_items(options.max_items);
    }
    if options.max_bytes > 0 {
        options
            .weigh
            .ok_or(Error::Invalid("`max_bytes` needs a `weigh` function"))?;
        builder = builder.max_bytes(options.max_bytes, |item| item.weight);
    }
    Ok(Pool {
        items: Box::new(builder.build_without_constructor()),
        callbacks: Callbacks {
            construct: options.construct,
            reset: options.reset,
            weigh: options.weigh.filter(|_| options.max_bytes > 0),
            data: options.data,
        },
        constructed: Cell::new(0),
    })
}

#[inline]
pub(super) fn find(heap: &Heap, pool: *mut reprieve_pool) -> Result<Ref<'_, Pool>, Error> {
    let found = Ref::filter_map(heap.pools.borrow(), |pools| pools.get(Token::from_c(pool)));
    found.map_err(|_| match pool.is_null() {
        true => Error::Null("pool"),
        false => Error::NoSuchPool,
    })
}

/// Opens a pool, or returns NULL. `size` is the sizeof `options`.
///
/// An object that is put is local. The next collection moves it to the victim cache, where a get still finds
/// it, and the one after frees it, unless it is reachable in some other way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_pool_open(
    heap: *mut reprieve_heap,
    options: *const reprieve_pool_options,
    size: usize,
) -> *mut reprieve_pool {
    // SAFETY: by the header's contract.
    to_pointer("reprieve_pool_open", || unsafe {
        let (heap, options) = (
            Heap::for_call(heap, Access::Use)?,
            extensible::read(options, size)?,
        );
        let name = extensible::name(options.name).map(extensible::copy);
        let pool = build(&options, name.transpose()?)?;
        // This makes it the isolate's, so that it is not left among the process's own.
        heap.scope.pool(&pool.items);
        let token = heap.pools.borrow_mut().insert(pool);
        Ok(token.ok_or(Error::System("a pool"))?.to_c())
    })
}

/// Takes a local object, or else one from the victim cache, or else constructs one. It never collects.
///
/// If it returns NULL, the status is REPRIEVE_EMPTY for a pool with no constructor. If the constructor
/// returned NULL, it is that of the last call which failed in it, or else REPRIEVE_CALLBACK_FAILED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_pool_get(
    heap: *mut reprieve_heap,
    pool: *mut reprieve_pool,
) -> *mut c_void {
    to_pointer("reprieve_pool_get", || {
        // SAFETY: by the header's contract.
        let own = unsafe { Heap::for_call(heap, Access::Use) }?;
        let found = find(own, pool)?;
        if let Some(item) = own.scope.pool(&found.items).try_get() {
            return Ok(item.object.as_ptr());
        }
        let Callbacks {
            construct, data, ..
        } = found.callbacks;
        drop(found);
        let construct =
            construct.ok_or(Error::Empty("the pool is empty and has no constructor"))?;
        // SAFETY: the host gave the function and its data together.
        let construct = || own.during(Activity::Serving, || unsafe { construct(heap, data) });
        match watching(construct) {
            (object, true) if object.is_null() => Err(Error::Recorded),
            (object, false) if object.is_null() => {
                Err(Error::Callback("the constructor returned NULL"))
            }
            (object, _) if own.own(object).is_err() => Err(Error::Callback(
                "what the constructor returned is not in this heap, or has a tag",
            )),
            (object, _) => {
                // The constructor may have closed the pool.
                let _ = find(own, pool).map(|pool| pool.constructed.update(|count| count + 1));
                Ok(object)
            }
        }
    })
}

/// Offers an object for reuse, which the caller must then neither use nor put again. The pool turns it
/// away if it would pass a cap. That is no error: the object is then ordinary garbage.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_pool_put(
    heap: *mut reprieve_heap,
    pool: *mut reprieve_pool,
    object: *mut c_void,
) -> reprieve_status {
    to_status("reprieve_pool_put", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Use) }?;
        let Callbacks {
            reset, weigh, data, ..
        } = find(heap, pool)?.callbacks;
        let object = heap.own(object)?;
        // SAFETY: the host gave the functions and their data together.
        let weight = heap.during(Activity::Serving, || unsafe {
            reset.inspect(|reset| reset(object.as_ptr(), data));
            weigh.map_or(0, |weigh| weigh(object.as_ptr(), data))
        });
        heap.scope
            .pool(&find(heap, pool)?.items)
            .put(Item { object, weight });
        Ok(())
    })
}

/// Closes a pool, and lets go of its idle objects. Those that are in use stay ordinary objects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_pool_close(
    heap: *mut reprieve_heap,
    pool: *mut reprieve_pool,
) -> reprieve_status {
    to_status("reprieve_pool_close", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Release) }?;
        find(heap, pool)?;
        heap.pools.borrow_mut().remove(Token::from_c(pool));
        Ok(())
    })
}
