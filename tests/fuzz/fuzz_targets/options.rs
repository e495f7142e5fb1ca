#![no_main]

use ukrylov::Error;
use ukrylov::internals::parse_options;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match parse_options(&String::from_utf8_lossy(bytes)) {
        Ok(settings) => assert_eq!(parse_options(&settings), Ok(settings)),
        Err(Error::InvalidArgument(message)) => assert!(!message.contains(char::is_control)),
        Err(other) => panic!("{other:?}"),
    }
});
