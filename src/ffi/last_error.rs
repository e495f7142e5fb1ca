//! The message of each thread's last nonzero status.

use std::cell::RefCell;
use std::ffi::c_char;

const CAPACITY: usize = 4096;

thread_local! {
    /// A C string. It has no destructor, since the C library aborts if it has no memory to register one.
    static MESSAGE: RefCell<[u8; CAPACITY]> = const { RefCell::new([0; CAPACITY]) };
}

/// The cause of this thread's last nonzero status, and the way out; "" before there was one.
/// The string lasts until the thread's next nonzero status.
#[unsafe(no_mangle)]
pub extern "C" fn ukrylov_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

/// A message that is too long loses its middle, where it quotes a path or a word of the host's.
pub(super) fn remember(message: &str) {
    let (half, is_boundary) = (CAPACITY / 2 - 4, |&at: &usize| message.is_char_boundary(at));
    let parts = match message.len() {
        ..CAPACITY => [message, "", ""],
        length => {
            let head = (0..half).rfind(is_boundary).unwrap_or(0);
            let tail = (length - half..length).find(is_boundary).unwrap_or(length);
            [&message[..head], " ... ", &message[tail..]]
        }
    };
    let bytes = parts.into_iter().flat_map(str::bytes).map(|it| if it == 0 { b'?' } else { it });
    MESSAGE.with_borrow_mut(|kept| {
        kept.iter_mut().zip(bytes.chain([0])).for_each(|(kept, byte)| *kept = byte)
    });
}

#[cfg(test)]
pub(super) fn recall() -> String {
    // SAFETY: the message ends in a zero.
    unsafe { std::ffi::CStr::from_ptr(ukrylov_last_error()) }.to_str().unwrap().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_keeps_its_beginning_and_its_end() {
        for length in [2030, 2037, 2038, 9000] {
            remember(&format!("cannot open {}: the cause", "é".repeat(length)));
            assert!(recall().starts_with("cannot open é") && recall().ends_with("é: the cause"));
        }
        remember("a\0b");
        assert_eq!(recall(), "a?b");
    }
}
