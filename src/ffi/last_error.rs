//! The message of each thread's last nonzero status.

use std::cell::RefCell;
use std::ffi::c_char;

const CAPACITY: usize = 4096;

thread_local! {
    /// The message as a C string. A fixed array needs no destructor, which matters because libc
    /// aborts if it has no memory to register a thread-local destructor.
    static MESSAGE: RefCell<[u8; CAPACITY]> = const { RefCell::new([0; CAPACITY]) };
}

/// Returns a message that explains the last nonzero status on this thread and suggests a remedy, or
/// "" if there has been none. The string is valid until the next nonzero status on this thread.
#[unsafe(no_mangle)]
pub extern "C" fn ukrylov_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

/// Stores the message. If it is too long, its middle is cut out, since that is where it quotes a
/// path or other input from the host.
pub(super) fn set_last_error(message: &str) {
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
    MESSAGE.with_borrow_mut(|stored| {
        stored.iter_mut().zip(bytes.chain([0])).for_each(|(stored, byte)| *stored = byte)
    });
}

#[cfg(test)]
pub(super) fn last_error_text() -> String {
    // SAFETY: the message ends in a zero.
    unsafe { std::ffi::CStr::from_ptr(ukrylov_last_error()) }.to_str().unwrap().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_keeps_its_beginning_and_its_end() {
        for length in [2030, 2037, 2038, 9000] {
            set_last_error(&format!("cannot open {}: the cause", "é".repeat(length)));
            assert!(
                last_error_text().starts_with("cannot open é")
                    && last_error_text().ends_with("é: the cause")
            );
        }
        set_last_error("a\0b");
        assert_eq!(last_error_text(), "a?b");
    }
}
