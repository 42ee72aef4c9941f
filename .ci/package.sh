# Sourced by the checks that read the code without running it. The three source folders form one
# package only once installed, and those tools do not follow an editable install. So they are given
# a copy in that layout: $package/plantwatch, which is removed at exit. $root is the project.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
package=$(mktemp -d)
trap 'rm -rf "$package"' EXIT
cp -r "$root/monitor" "$package/plantwatch"
cp -r "$root/models" "$root/cli" "$package/plantwatch/"
