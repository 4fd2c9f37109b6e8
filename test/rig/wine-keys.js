// A preload: lets the real addon open CNG keys under Wine. wine-keys.cc tells how.
require('./load-after-addon').loadAfterAddon('wine-keys.node');
