//! The Debian package, unpacked outside the checkout.

use crate::support::*;

#[test]
fn the_package_holds_a_working_binary_its_unit_and_its_manual() {
    let folder = Folder::new();
    let build = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/debian/build");
    let package = run_tool(&mut folder.command(build, &[BINARY, "."]));
    run_tool(&mut folder.command("dpkg-deb", &["--extract", package.trim(), "root"]));
    for file in [
        "lib/systemd/system/dsecdns.service",
        "usr/share/man/man1/dsecdns.1.gz",
        "usr/share/bash-completion/completions/dsecdns",
    ] {
        assert!(
            folder.path().join("root").join(file).is_file(),
            "{file} is missing"
        );
    }
    let binary = folder.path().join("root/usr/bin/dsecdns");
    let output = run_tool(&mut folder.command(binary.to_str().unwrap(), &["demo", "--once"]));
    assert!(output.contains("was not fooled"), "{output}");
}
