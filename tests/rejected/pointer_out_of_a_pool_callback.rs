// A pool's callback cannot keep the pointer that it is shown.
use reprieve::{Gc, Pool};
use std::sync::Mutex;

static STOLEN: Mutex<Option<Gc<'static, u8>>> = Mutex::new(None);

fn main() {
    let _ = Pool::<Gc<u8>>::builder().reset(|item| *STOLEN.lock().unwrap() = Some(*item));
}
