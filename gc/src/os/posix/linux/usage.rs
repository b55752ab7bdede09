//! The memory of the whole process, from `/proc/self/status`. Unlike `statm`, that leaves out the
//! scratch mappings and the pages of files.

use std::fs::File;
use std::mem::ManuallyDrop;
use std::num::NonZero;
use std::os::unix::fs::FileExt;

use parking_lot::Mutex;

use crate::os::Usage;

/// It stays open, so that a host which runs out of descriptors is still watched. It is never closed, as
/// a host may have closed the descriptor itself and be using its number.
static STATUS: Mutex<Option<ManuallyDrop<File>>> = Mutex::new(None);

/// The process's memory now, where `/proc` is there to tell. It allocates nothing.
pub(crate) fn memory_usage() -> Option<Usage> {
    let mut kept = STATUS.lock();
    kept.as_deref().and_then(read).or_else(|| {
        let file = File::open("/proc/self/status").ok()?;
        read(&file).inspect(|_| *kept = Some(ManuallyDrop::new(file)))
    })
}

/// The file is read in pieces, as the list of groups before these fields can have any length.
fn read(file: &File) -> Option<Usage> {
    let (mut piece, mut offset) = ([0; 4096], 0);
    let (mut resident, mut writable) = (None, None);
    while writable.is_none() {
        let len = NonZero::new(file.read_at(&mut piece, offset).ok()?)?.get();
        // The next piece starts with the line that this one ends in, unless that line fills it.
        let last_end = piece[..len].iter().rposition(|&byte| byte == b'\n');
        let whole = last_end.map_or(len, |end| end + 1);
        let bytes_in = |field: &[u8]| {
            let mut lines = piece[..whole].split(|&byte| byte == b'\n');
            let value = lines.find_map(|line| line.strip_prefix(field))?;
            let kibibytes = str::from_utf8(value).ok()?.split_whitespace().next()?;
            Some(kibibytes.parse::<usize>().ok()? << 10)
        };
        resident = bytes_in(b"RssAnon:")
            .or(resident)
            .or_else(|| bytes_in(b"VmRSS:"));
        writable = bytes_in(b"VmData:");
        offset += whole as u64;
        if len < piece.len() {
            break;
        }
    }
    resident.map(|resident| Usage { resident, writable })
}

#[cfg(test)]
#[test]
fn the_fields_are_found_after_a_list_of_groups_of_any_length() {
    for groups in (0..3000).chain([65_536]) {
        let (file, list) = (tempfile::tempfile().unwrap(), "10 ".repeat(groups));
        let text = format!("Groups:\t{list}\nVmRSS:\t9 kB\nRssAnon:\t12345 kB\nVmData:\t678 kB\n");
        file.write_all_at(text.as_bytes(), 0).unwrap();
        let usage = read(&file).map(|usage| (usage.resident, usage.writable));
        assert_eq!(usage, Some((12345 << 10, Some(678 << 10))), "{groups}");
    }
}
