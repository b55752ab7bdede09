//! Marking objects whose types are described at run time, through pointers that say nothing of them.
//!
//! The label of an object's block says how to. In a *bare* block all objects are of one type and have no
//! header. In any other, one word before each object names its type. Either kind of block may be for
//! leaves alone, which are marked without being touched.
//!
//! Invariant: a block is labelled before its first object is handed out, and keeps that label while it has
//! one. A heap under verification has no bare blocks.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use super::type_info::scan_run;
use super::{Grey, Mode, Tracer, TypeInfo};
use crate::memory::{ADDRESS_MASK, DeadRun, Object, Sharing, label_of};
use crate::os;

const WORD: usize = size_of::<usize>();

/// Takes the tracer, the object and the type's data.
pub type TraceFn = unsafe extern "C" fn(*mut Tracer, *mut c_void, *mut c_void);
/// Takes the type's owner, the object and the type's data.
pub type DestroyFn = unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void);

/// What a host says of a type. The alignment leaves room for a size beside its address.
#[repr(align(128))]
pub struct Description {
    /// What faults and snapshots call it.
    pub name: String,
    /// Passes each of an object's pointers to [`trace_untyped`].
    pub trace: Option<TraceFn>,
    /// Runs once for each dead object.
    pub destroy: Option<DestroyFn>,
    /// Goes to `destroy`.
    pub owner: *mut c_void,
    /// Goes to both functions.
    pub data: *mut c_void,
}

/// The address of an object's description, and below it the object's size in words, as far as that fits.
#[derive(Clone, Copy)]
pub(crate) struct Header(usize);

impl Header {
    pub(crate) const BYTES: usize = size_of::<Self>();
    const SHIFT: u32 = ADDRESS_MASK.leading_zeros();
    const MOST_WORDS: usize = (align_of::<Description>() << Self::SHIFT) - 1;

    /// Whether a header can name `description`.
    pub(crate) fn can_name(description: &Description) -> bool {
        ptr::from_ref(description).addr() <= ADDRESS_MASK
    }

    #[inline]
    pub(crate) fn new(description: &Description, words: usize) -> Self {
        let address = ptr::from_ref(description).expose_provenance();
        Self(address << Self::SHIFT | words.min(Self::MOST_WORDS))
    }

    /// # Safety
    ///
    /// `cell` has a header, and its heap lasts for `'a`.
    #[inline(always)]
    unsafe fn read<'a>(cell: Object) -> (&'a Description, *mut [usize]) {
        // SAFETY: `new` made the word from a description, which the heap keeps, and the object follows it.
        unsafe {
            let Self(word) = cell.as_ptr::<Self>().read();
            let address = (word & !Self::MOST_WORDS) >> Self::SHIFT;
            let first = cell.as_ptr::<usize>().byte_add(Self::BYTES);
            (
                &*ptr::with_exposed_provenance(address),
                ptr::slice_from_raw_parts_mut(first, word & Self::MOST_WORDS),
            )
        }
    }
}

/// What all the objects that start in one block have in common.
#[derive(Clone, Copy)]
pub(crate) struct Label {
    pub(crate) info: &'static TypeInfo,
    header_bytes: usize,
    /// That of a bare block's objects.
    description: *const Description,
    /// Which allocator the block's free cells are for.
    pub(crate) lane: *const (),
}

impl Label {
    /// For objects of any type.
    pub(crate) const MIXED: Self = Self::with_headers(&WITH_HEADER);
    /// For objects with no trace function and no destructor.
    pub(crate) const LEAVES: Self = Self::with_headers(&LEAF_WITH_HEADER);

    const fn with_headers(info: &'static TypeInfo) -> Self {
        Self {
            info,
            header_bytes: Header::BYTES,
            description: ptr::null(),
            lane: ptr::null(),
        }
    }

    /// For objects of one type, which has no destructor.
    pub(crate) fn bare(description: &Description) -> Self {
        Self {
            info: description.trace.map_or(&BARE_LEAF, |_| &BARE),
            header_bytes: 0,
            description,
            lane: ptr::null(),
        }
    }

    /// # Safety
    ///
    /// An object of a dynamic type is at `address`, or its cell is.
    #[inline(always)]
    pub(crate) unsafe fn at<'a>(address: usize) -> &'a Self {
        // SAFETY: by the module's invariant.
        unsafe { &*label_of(address) }
    }

    /// The cell of an object in a block with this label.
    #[inline(always)]
    pub(crate) fn cell_of(&self, object: NonNull<c_void>) -> Object {
        let address = object.addr().get() - self.header_bytes;
        // SAFETY: a header lies in the object's block, which is not at zero.
        unsafe { Object::at(address).unwrap_unchecked() }
    }
}

impl Grey {
    /// The name of the object's type.
    ///
    /// # Safety
    ///
    /// The object is allocated, and the name is used only while its heap is open.
    pub(crate) unsafe fn name(self) -> &'static str {
        // SAFETY: `info` describes the object.
        let own = (self.info.own_name).map(|name| unsafe { name(self.object) });
        own.unwrap_or_else(self.info.name)
    }
}

static WITH_HEADER: TypeInfo = TypeInfo {
    scan: |batch, tracer| {
        // SAFETY: each object of the run is marked, and has a header.
        scan_run(batch, tracer, |cell, tracer| unsafe {
            scan_with_header(cell, tracer)
        })
    },
    scan_with_names: scan_with_header,
    is_scanned: true,
    cost: None,
    destroy,
    name: || "object",
    // SAFETY: the object has a header, and the name is used only while its heap is.
    own_name: Some(|cell| unsafe { &Header::read(cell).0.name }),
    ..*TypeInfo::of::<()>()
};

static LEAF_WITH_HEADER: TypeInfo = TypeInfo {
    is_scanned: false,
    ..WITH_HEADER
};

static BARE: TypeInfo = TypeInfo {
    scan: |batch, tracer| {
        // SAFETY: each object of the run is marked, and lies in a bare block.
        scan_run(batch, tracer, |cell, tracer| unsafe {
            scan_bare(cell, tracer)
        })
    },
    scan_with_names: scan_bare,
    // SAFETY: the object lies in a bare block, and the name is used only while its heap is.
    own_name: Some(|cell| unsafe { &(*Label::at(cell.address()).description).name }),
    ..WITH_HEADER
};

static BARE_LEAF: TypeInfo = TypeInfo {
    is_scanned: false,
    ..BARE
};

#[inline(always)]
unsafe fn scan_bare(cell: Object, tracer: &mut Tracer) {
    // SAFETY: a bare block's label has the description of its objects, which are the whole of their cells.
    unsafe {
        let description = &*Label::at(cell.address()).description;
        if let Some(trace) = description.trace {
            trace(tracer, cell.as_ptr(), description.data);
        }
    }
}

#[inline(always)]
unsafe fn scan_with_header(cell: Object, tracer: &mut Tracer) {
    // SAFETY: the cell is alive, and its header names the function that is meant for its object.
    unsafe {
        let (description, words) = Header::read(cell);
        if tracer.mode == Mode::Watched {
            show_to_the_verifier(description, words, tracer);
        }
        if let Some(trace) = description.trace {
            trace(tracer, words.cast(), description.data);
        }
    }
}

/// The verifier looks for the addresses of cells, so it gets each word less a tag and a header.
#[cold]
unsafe fn show_to_the_verifier(of: &'static Description, words: *mut [usize], tracer: &mut Tracer) {
    tracer.holder = &of.name;
    if tracer.is_recording() {
        return;
    }
    let cell_in = |index| {
        // SAFETY: the word lies within the object.
        let word = unsafe { os::read_any_word(words.cast::<usize>().add(index).cast()) };
        (word & ADDRESS_MASK & !(WORD - 1)).saturating_sub(Header::BYTES)
    };
    let cells: Vec<usize> = (0..words.len()).map(cell_in).collect();
    let bytes = ptr::slice_from_raw_parts(cells.as_ptr().cast(), size_of_val(&*cells));
    if let Some(observer) = &mut tracer.observer {
        // SAFETY: they are the bytes of `cells`.
        unsafe { observer.hand_written(bytes, &of.name) };
    }
}

unsafe fn destroy(dead: &mut DeadRun<'_>) {
    // SAFETY: an object with a record has a header, and is shown once.
    dead.destroy(|cell| unsafe {
        let (description, words) = Header::read(cell);
        if let Some(destroy) = description.destroy {
            destroy(description.owner, words.cast(), description.data);
        }
    });
}

/// Keeps `object` alive.
///
/// # Safety
///
/// It is of a dynamic type, and allocated in the tracer's heap. Under verification it may be any address.
#[inline(always)]
pub unsafe fn trace_untyped(tracer: &mut Tracer, object: NonNull<c_void>) {
    // C calls this for each pointer. So it does the usual case of `Tracer::edge` itself, and leaves only by
    // jumps to functions that cannot unwind, which spares it a frame.
    if tracer.mode != Mode::Alone {
        // SAFETY: the two have the same contract.
        return unsafe { trace_watched(tracer, object) };
    }
    // SAFETY: the object is allocated, and its label describes it. A tracer exists only in a pause.
    let (info, cell, is_new) = unsafe {
        let label = Label::at(object.addr().get());
        let (info, cell) = (label.info, label.cell_of(object));
        (info, cell, tracer.bitmap.mark(cell, Sharing::Alone))
    };
    if is_new {
        // An isolate has no sandboxes, and so never weighs.
        tracer.findings.weight.cells += 1;
        if info.is_scanned {
            os::prefetch(cell.as_ptr());
            if !tracer.stack.try_push(Grey { object: cell, info }) {
                push_slow(tracer, cell.start(), info);
            }
        }
    }
}

#[cold]
#[inline(never)]
extern "C" fn push_slow(tracer: &mut Tracer, cell: NonNull<u8>, info: &'static TypeInfo) {
    let object = Object::new(cell);
    tracer.push_slow(Grey { object, info });
}

#[cold]
#[inline(never)]
unsafe extern "C" fn trace_watched(tracer: &mut Tracer, object: NonNull<c_void>) {
    // Only a snapshot can meet a bare block here. The verifier is shown an address before anything is read.
    let label = match tracer.is_recording() {
        // SAFETY: the object is allocated.
        true => unsafe { Label::at(object.addr().get()) },
        false => &Label::MIXED,
    };
    let cell = object.addr().get().saturating_sub(label.header_bytes);
    tracer.edge_watched(Grey {
        object: Object::at(cell).unwrap_or(Object::new(object.cast())),
        info: label.info,
    });
}

/// Has faults say `holder` for where the next pointers lie.
pub fn name_the_holder(tracer: &mut Tracer, holder: &'static str) {
    tracer.holder = holder;
}
