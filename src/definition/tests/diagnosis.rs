//! The reasons why a script cannot be executed.

use std::path::Path;

use nix::errno::Errno;

use super::ScratchService;
use crate::definition::diagnosis::{Defect, diagnose, precheck};

fn defect_in(service: ScratchService) -> Option<Defect> {
    precheck(service.fd(), Path::new("rc.main"))
}

fn defect_of_content(content: &[u8]) -> Option<Defect> {
    defect_in(ScratchService::new().with_executable("rc.main", content))
}

#[test]
fn a_correct_script_has_no_defect() {
    assert_eq!(defect_of_content(b"#!/bin/sh\n"), None);
    assert_eq!(defect_of_content(b"#! /bin/sh -e\necho\r\n"), None);
}

#[test]
fn a_missing_or_unusable_file_is_diagnosed() {
    let empty = ScratchService::new;
    for (service, defect) in [
        (empty(), Defect::Missing),
        (empty().with_dangling_link("rc.main"), Defect::DanglingLink),
        (empty().with_directory("rc.main"), Defect::NotAFile),
        (empty().with_file("rc.main", ""), Defect::NotExecutable),
    ] {
        assert_eq!(defect_in(service), Some(defect));
    }
}

#[test]
fn an_invalid_first_line_is_diagnosed() {
    for (content, defect) in [
        (&b""[..], Defect::Empty),
        (b"echo hello\n", Defect::NoShebang),
        (b"#! \n", Defect::NoInterpreter),
        (b"#!/bin/sh\r\n", Defect::CarriageReturn),
        (b"\xef\xbb\xbf#!/bin/sh\n", Defect::ByteOrderMark),
        (b"\xff\xfe#\0!\0", Defect::Utf16),
        (b"\0#\0!", Defect::Utf16),
    ] {
        assert_eq!(defect_of_content(content), Some(defect));
    }
}

#[test]
fn a_defect_of_the_interpreter_is_reported_with_its_path() {
    let service = ScratchService::new()
        .with_executable("rc.main", "#!./shell -e\n")
        .with_file("shell", "");
    assert_eq!(
        defect_in(service).unwrap().to_string(),
        "needs the interpreter ./shell, which is not executable"
    );
}

#[test]
fn a_binary_is_judged_only_by_the_error_of_exec() {
    let service = ScratchService::new().with_executable("rc.main", b"\x7fELF");
    let after = |errno| diagnose(service.fd(), Path::new("rc.main"), errno);
    assert_eq!(after(Errno::ENOEXEC), Some(Defect::InvalidBinary));
    assert_eq!(after(Errno::ENOENT), Some(Defect::MissingLoader));
    assert_eq!(after(Errno::ETXTBSY), Some(Defect::BeingWritten));
    assert_eq!(defect_in(service), None);
}

#[test]
fn an_error_that_is_not_about_the_file_gets_no_diagnosis() {
    let service = ScratchService::new();
    assert_eq!(
        diagnose(service.fd(), Path::new("rc.main"), Errno::ENOMEM),
        None
    );
}
