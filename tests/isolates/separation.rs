//! Each way round a scope's lifetime is refused, and says what to call. `rejected` has those that do not compile.

use std::cell::Cell;

use reprieve::{Charge, Diagnostics, Fault, Gc, GcBox, GcFn, Lease, Pool, Scope, trait_object};

use crate::support::{KIB, MIB};
use crate::{limited, manual, open, panic_of, with_faults};

type Slot<'gc> = Cell<Option<Gc<'gc, u64>>>;

trait Thing {}
impl Thing for Slot<'_> {}
trait_object!(<'gc> dyn Thing);

#[track_caller]
fn assert_names(message: String, remedy: &str) {
    assert!(message.contains(remedy), "{message}");
}

#[test]
fn a_handle_opens_only_in_its_own_isolate() {
    let (mut own, mut other) = (open(), open());
    let mut handle = own.enter(|scope| scope.keep(scope.mutator().alloc(1_u64).unwrap()));
    other.enter(|scope| {
        assert_names(panic_of(|| _ = scope.get(&handle)), "another isolate");
        assert_names(
            panic_of(|| _ = scope.get_mut(&mut handle)),
            "another isolate",
        );
        assert_names(
            panic_of(|| _ = scope.take(handle.clone())),
            "another isolate",
        );
    });
    assert_eq!(own.enter(|scope| **scope.get(&handle)), 1);
    drop(own);
    for _ in 0..100 {
        assert_names(
            panic_of(|| open().enter(|scope| _ = scope.get(&handle))),
            "another isolate",
        );
    }
}

#[test]
fn a_pool_and_its_leases_work_only_through_their_own_isolates_scope() {
    let (mut own, mut other) = (open(), open());
    let [pool, second]: [Pool<Gc<u64>>; 2] = [(); 2].map(|()| Pool::new(|m| m.alloc(0)));
    own.enter(|scope| assert_names(panic_of(|| _ = pool.get(scope.mutator())), "scope.pool"));
    let mut lease = own.enter(|scope| Lease::root(scope.pool(&pool).lease().unwrap()));
    own.enter(|scope| {
        let m = scope.mutator();
        let calls: [&mut dyn FnMut(); 9] = [
            &mut || _ = pool.get(m),
            &mut || _ = pool.try_get(m),
            &mut || _ = pool.get_local(m),
            &mut || pool.put(m, m.alloc(1).unwrap()),
            &mut || _ = pool.lease(m),
            &mut || _ = pool.fill(m, 1),
            &mut || pool.clear(m),
            &mut || _ = lease.get_mut(m),
            &mut || _ = Lease::root(scope.pool(&pool).lease().unwrap()).detach(),
        ];
        calls
            .into_iter()
            .for_each(|call| assert_names(panic_of(call), "scope.pool"));
        assert_names(panic_of(|| _ = lease.get(m)), "scope.pool");
    });
    other.enter(|scope| {
        assert_names(panic_of(|| _ = scope.pool(&pool)), "another heap");
        assert_names(
            panic_of(|| _ = scope.pool(&second).leased(&lease)),
            "another pool",
        );
    });
}

#[test]
fn roots_and_plain_downcasts_to_pointers_are_refused() {
    open().enter(|scope| {
        let m = scope.mutator();
        assert_names(panic_of(|| m.root(1_u8)), "scope.keep");
        assert_names(
            panic_of(|| reprieve_gc::embed::root_last(m, 1_u8)),
            "scope.keep",
        );
        let shared = Gc::erase(m.alloc(Slot::default()).unwrap());
        assert_names(panic_of(|| Gc::downcast::<Slot>(shared)), "scope.downcast");
        assert!(
            scope.downcast::<Slot>(shared).is_some() && scope.downcast::<Gc<u8>>(shared).is_none()
        );

        let unique =
            || -> GcBox<dyn Thing + '_> { GcBox::into_dyn(m.alloc_box(Slot::default()).unwrap()) };
        assert_names(
            panic_of(|| GcBox::downcast::<Slot>(unique()).is_ok()),
            "scope.downcast_box",
        );
        assert!(scope.downcast_box::<Slot, _>(unique()).is_ok());

        let kept_scope = Gc::erase(m.alloc(scope).unwrap());
        assert_names(
            panic_of(|| Gc::downcast::<Scope>(kept_scope)),
            "scope.downcast",
        );
        assert_eq!(
            *Gc::downcast::<u8>(Gc::erase(m.alloc(7_u8).unwrap())).unwrap(),
            7
        );
    });
}

#[test]
fn a_callback_can_be_given_the_scope_and_keep_it() {
    let mut isolate = manual();
    let callback = isolate.enter(|scope| {
        let count: GcFn<(), u64> = (scope.mutator())
            .alloc_fn(scope, |_, scope: &Scope, ()| scope.stats().collections)
            .unwrap();
        scope.keep(count)
    });
    isolate.collect();
    let mut moved = Box::new(isolate);
    assert_eq!(
        moved.enter(|scope| scope.get(&callback).call(scope.mutator(), &mut ())),
        1
    );
}

#[test]
fn garbage_may_point_into_a_heap_that_is_gone() {
    let (mut isolate, faults) = with_faults(limited(64));
    isolate.set_diagnostics(Diagnostics::new().verify(true).poison(true));
    for _ in 0..20 {
        isolate.enter(|ours| {
            open().enter(|theirs| {
                let foreign = theirs.mutator().alloc_bytes(7 * MIB).unwrap();
                ours.mutator().alloc(vec![foreign]).unwrap();
            });
        });
    }
    isolate.collect();
    assert_eq!((isolate.stats().live_bytes, faults.take().len()), (0, 0));
}

#[test]
fn the_verifier_names_a_foreign_pointer_and_does_not_mark_it() {
    let ((mut ours, faults), mut theirs) = (with_faults(limited(8)), manual());
    ours.set_diagnostics(Diagnostics::new().verify(true));
    let address = theirs.enter(|scope| Gc::address(scope.mutator().alloc(7_u64).unwrap()));
    // SAFETY: it is not, which is the point. Nothing follows the pointer.
    let _holder = ours.enter(|scope| scope.keep([unsafe { Gc::<u64>::from_address(address) }]));
    ours.collect();
    let faults = faults.take();
    let [
        Fault::ForeignPointer {
            holder,
            target: "u64",
            ..
        },
    ] = faults[..]
    else {
        panic!("{faults:?}");
    };
    assert!(holder.contains("Gc<"), "{holder}");
}

#[test]
fn a_charge_counts_in_the_heap_that_last_sized_it() {
    let (mut first, mut second, mut charge) = (open(), open(), Charge::default());
    let mut sizes = Vec::new();
    for (is_first, bytes) in [(true, 3000), (false, 5000), (true, 1000)] {
        let isolate = if is_first { &mut first } else { &mut second };
        isolate
            .enter(|scope| charge.resize(scope.mutator(), bytes))
            .unwrap();
        sizes.push([&first, &second].map(|isolate| isolate.stats().external_bytes));
    }
    assert_eq!(sizes, [[3000, 0], [0, 5000], [1000, 0]]);
    drop(first);
    drop(charge);
}

#[test]
fn a_charging_allocators_buffer_stays_with_the_isolate_that_it_was_made_in() {
    let (mut first, mut second) = (limited(1).build().unwrap(), open());
    let mut buffer = first.enter(|scope| {
        let mut buffer =
            allocator_api2::vec::Vec::<u8, _>::new_in(scope.mutator().charging_allocator());
        buffer.try_reserve_exact(KIB).unwrap();
        buffer
    });
    buffer.extend([7; KIB]);
    second.enter(|_| {
        buffer.try_reserve_exact(KIB).unwrap();
        assert!(buffer.try_reserve_exact(MIB).is_err());
    });
    let external = || [&first, &second].map(|isolate| isolate.stats().external_bytes);
    assert_eq!(external(), [2 * KIB, 0]);
    buffer.shrink_to_fit();
    assert_eq!((external(), &buffer[..]), ([KIB, 0], &[7; KIB][..]));
    drop(buffer);
    assert_eq!(external(), [0, 0]);
}

#[test]
fn one_isolates_hook_id_removes_nothing_from_another() {
    let (first, second) = (open(), open());
    let ids = [&first, &second].map(|isolate| isolate.add_hook(|_| {}));
    assert_eq!(ids.map(|id| second.remove_hook(id)), [false, true]);
}
