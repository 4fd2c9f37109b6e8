// A preload: gives the real addon's calls a fault under Wine. See wine-stores.cc.
require('./load-after-addon').loadAfterAddon('wine-stores.node');
