process.env.TEST_SCHEME = 'group';
require('../data/commands.test');
