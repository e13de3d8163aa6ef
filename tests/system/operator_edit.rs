//! Commands that rewrite the config.

use crate::support::Folder;

#[test]
fn adding_a_link_keeps_the_line_ends() {
    let key = "ab".repeat(32);
    let invitation = format!("dsecdns1 ns.uni.example. 127.0.0.1:8530 sha256:{key}");
    let [unix, windows] = ["\n", "\r\n"].map(|end| {
        let folder = Folder::new();
        let text = "# Ours.\n[resolver]\n\n[trust]\nk = 1 # One.\n";
        folder.write("dsecdns.toml", text.replace('\n', end));
        folder.dsecdns(&["link", "add", &invitation, "-c", "dsecdns.toml"]);
        folder.read("dsecdns.toml")
    });
    assert!(unix.contains("[[trust.link]]\n") && !unix.contains('\r'));
    assert_eq!(windows, unix.replace('\n', "\r\n"));
}
