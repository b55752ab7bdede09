//! `reprieve lifecycle`, run as a user runs it.

mod common;

use common::{reprieve, stdout_of};

#[test]
fn idle_objects_go_from_primary_to_victim_to_freed() {
    let expected = "\
step                            a         b         c
allocate a, b, c                in use    in use    in use
put a, b, c                     primary   primary   primary
get: a from the private slot    in use    primary   primary
get: c from the deque           in use    primary   in use
put a, c                        primary   primary   primary
collect                         victim    victim    victim
get: a from the victim cache    in use    victim    victim
put a                           primary   victim    victim
collect                         victim    freed     freed
collect                         freed     freed     freed
get: the pool is empty          freed     freed     freed
";
    assert_eq!(stdout_of(&mut reprieve(&["lifecycle"])), expected);
}
