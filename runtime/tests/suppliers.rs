//! MMTk can be chosen exactly if its feature is on, and the runtime works either way.

use reprieve::{Runtime, Supplier};

#[test]
fn mmtk_can_be_chosen_only_with_its_feature() {
    let supplier = match Runtime::builder().supplier(Supplier::Mmtk).init() {
        Ok(_) => Supplier::Mmtk,
        Err(error) => {
            assert!(error.to_string().contains("feature `mmtk`"), "{error}");
            Supplier::PlainMappings
        }
    };
    assert_eq!(
        supplier == Supplier::Mmtk,
        cfg!(all(feature = "mmtk", unix))
    );

    let mut m = Runtime::global().attach().unwrap();
    let text = m.root(m.alloc_str("kept").unwrap());
    m.collect();
    m.alloc_str("more").unwrap();
    assert_eq!(&**text.get(&m), "kept");
    assert_eq!(Runtime::global().stats().supplier, supplier);
}
