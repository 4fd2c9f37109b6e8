// A preload: lets the real addon read Microsoft's distrust properties under Wine.
require('./load-after-addon').loadAfterAddon('wine-properties.node');
