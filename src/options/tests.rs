use super::text::MAX_TEXT;
use super::*;
use crate::Error;
use crate::recycle::Extraction;
use num_complex::Complex64;

fn parsed(text: &str) -> Options {
    let mut options = DEFAULTS;
    options.apply(text).unwrap();
    let mut copy = DEFAULTS;
    copy.apply(&options.to_string()).unwrap();
    assert_eq!(copy, options, "printing {text}");
    options
}

#[test]
fn the_defaults_are_as_promised() {
    assert_eq!(
        parsed("").to_string(),
        "method=auto rtol=1e-8 atol=0 cycle_length=auto recycle_dim=auto recycle_shift=auto \
         extraction=auto recycle_update=on initial_guess=zero max_matvecs=auto max_cycles=none \
         max_memory=none verify=on hermitian=auto operator_cost=auto polynomial_degree=auto \
         preconditioner=auto precision=auto \
         threads=auto monitor_setup=off verbose=0"
    );
}

#[test]
fn every_option_can_be_set_and_set_back() {
    let mut options = parsed(
        "method=projected_gmres rtol=0 atol=1e-300 cycle_length=1e6 recycle_dim=0 \
         recycle_shift=cycle extraction=harmonic_image recycle_update=off initial_guess=given \
         max_matvecs=9223372036854775807 max_cycles=0 max_memory=1k verify=off hermitian=on \
         operator_cost=2.5 polynomial_degree=64 preconditioner=ilu precision=mixed threads=3 \
         monitor_setup=on verbose=1",
    );
    let expected = Options {
        method: Method::ProjectedGmres,
        rtol: 0.0,
        atol: 1e-300,
        cycle_length: Some(1_000_000),
        recycle_dim: Some(0),
        recycle_shift: RecycleShift::Cycle,
        extraction: Some(Extraction::HarmonicImage),
        recycle_update: false,
        initial_guess: true,
        max_matvecs: Some(i64::MAX as u64),
        max_cycles: Some(0),
        max_memory: Some(1024),
        verify: false,
        hermitian: Some(true),
        operator_cost: Cost::Declared(2.5),
        precision: Some(PrecisionMode::Mixed),
        polynomial_degree: Some(64),
        preconditioner: Some(Preconditioner::Ilu),
        threads: Some(3),
        monitor_setup: true,
        verbose: true,
    };
    assert_eq!(options, expected);
    options.apply(&DEFAULTS.to_string()).unwrap();
    assert_eq!(options, DEFAULTS);
}

#[test]
fn spelling_and_separators_are_free() {
    let expected = parsed("method=fom rtol=1e-10 verify=off");
    let padded = format!("method=fom rtol=1e-10 verify=off{}", " ".repeat(MAX_TEXT));
    for text in [
        "METHOD=FOM,Rtol=1D-10,,verify=.FALSE.",
        "\u{feff} method = fom\r\n\trtol =1.0d-010 , verify= 0\n",
        "method=gmres rtol=.0000000001 verify=no method=fom",
        &padded,
    ] {
        assert_eq!(parsed(text), expected, "{text}");
    }
}

#[test]
fn shifts_and_sizes_of_memory_have_several_forms() {
    for (text, re, im) in [
        ("-0.5", -0.5, 0.0),
        ("2i", 0.0, 2.0),
        ("-i", 0.0, -1.0),
        ("1d-3-2D+2J", 1e-3, -200.0),
        ("+1e300+1e-300i", 1e300, 1e-300),
        ("(1+2j)", 1.0, 2.0),
        ("(1.5e+00+-2.0e-01j)", 1.5, -0.2),
        ("1.0000 - 2.0000i", 1.0, -2.0),
        ("1 +2i", 1.0, 2.0),
        ("-1 + i", -1.0, 1.0),
        ("(1,2)", 1.0, 2.0),
        ("  (  1.5D+00, -2.5E-001 )", 1.5, -0.25),
    ] {
        let shift = parsed(&format!("recycle_shift={text}, rtol=1")).recycle_shift;
        assert_eq!(shift, RecycleShift::Value(Complex64::new(re, im)));
    }
    for (text, bytes) in [
        ("5e8", 500_000_000),
        ("7b", 7),
        ("2kb", 2000),
        ("512M", 512 << 20),
        ("1.5GiB", 3 << 29),
        ("1t", 1 << 40),
    ] {
        assert_eq!(parsed(&format!("max_memory={text}")).max_memory, Some(bytes));
    }
}

#[test]
fn a_refused_text_names_the_cause_and_changes_nothing() {
    for (text, cause) in [
        ("rtoll=1", "nearest is `rtol`"),
        ("cycle-length=3", "nearest is `cycle_length`"),
        ("max_matvec=3", "nearest is `max_matvecs`"),
        ("degree=3", "nearest is `polynomial_degree`"),
        ("method=gmers", "nearest is `gmres`"),
        ("method=projected", "nearest is `projected_gmres`"),
        ("extraction=atuo", "nearest is `auto`"),
        ("recycle_shift=frist", "nearest is `first`"),
        ("verbose", "`verbose` has no value"),
        ("rtol= atol=1", "`rtol` has no value"),
        ("rtol 1e-3", "`rtol` has no value"),
        ("rtol=0,001", "`rtol` cannot be `0,001`"),
        ("max_matvecs=10 000", "cannot be `10 000`"),
        ("rtol=1 -verbose=1", "unknown option `-verbose`"),
        ("recycle_shift=1,5", "cannot be `1,5`"),
        ("recycle_shift=1 2i", "cannot be `1 2i`"),
        ("recycle_shift=1, -2i", "cannot be `1, -2i`"),
        ("recycle_shift=1 - 2", "cannot be `1 - 2`"),
        ("recycle_shift=(1,5,2,5)", "cannot be `(1,5,2,5)`"),
        ("recycle_shift=(1,2", "cannot be `(1,2`"),
        ("recycle_shift=(1,2i)", "cannot be `(1,2i)`"),
        ("rtol=-1", "finite number of at least 0"),
        ("rtol=nan", "cannot be `nan`"),
        ("atol=1e999", "cannot be `1e999`"),
        ("rtol=1-8", "cannot be `1-8`"),
        ("recycle_shift=1+infi", "cannot be"),
        ("cycle_length=0", "from 1 to 1000000"),
        ("recycle_dim=2.5", "whole number"),
        ("recycle_dim=-1", "whole number"),
        ("polynomial_degree=65", "from 1 to 64"),
        ("threads=1025", "from 1 to 1024"),
        ("max_matvecs=1e19", "below 2^63"),
        ("max_memory=9e9t", "bytes"),
        ("max_memory=3é", "bytes"),
        ("verify=maybe", "`on` or `off`"),
        ("\u{1b}[2j=1", "`\\u{1b}[2j`"),
        (&"x".repeat(1000), "xxx...`"),
        (&"rtol=1 ".repeat(MAX_TEXT), "over 65536 bytes"),
    ] {
        let mut options = DEFAULTS;
        let error = options.apply(&format!("method=fom, {text}")).unwrap_err();
        assert!(
            matches!(&error, Error::InvalidArgument(text) if text.contains(cause)),
            "{error:?}"
        );
        assert_eq!(options, DEFAULTS);
    }
}
